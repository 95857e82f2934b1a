"""Running trials: the timing harness, worker processes and clusters."""
