"""Least squares over weights or under a kernel: ridge regression and Gaussian processes."""
