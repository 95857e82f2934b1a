"""The contracts that tasks, learners, methods, datasets and metrics implement."""

VERSION = "0.4.0"
