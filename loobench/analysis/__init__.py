"""What the stored trials say: summaries, findings, agreement with references, and changes between runs."""
