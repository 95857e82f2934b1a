"""Huber regression with an L2 penalty: its solver, stability bounds, refits and exact path."""
