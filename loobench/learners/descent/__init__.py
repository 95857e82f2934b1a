"""Learners trained by stochastic gradient descent."""
