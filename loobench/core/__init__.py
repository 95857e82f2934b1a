"""The contracts that learners, methods, datasets and metrics implement."""
