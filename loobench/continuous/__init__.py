"""Running two git revisions side by side, so that a machine's drift cancels in pairs."""
