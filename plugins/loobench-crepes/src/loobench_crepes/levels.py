"""The level, in the form that crepes takes it."""

from decimal import Decimal


def confidence_level(alpha: float) -> float:
    """1 − alpha as a user would write it.

    Given 0.9, crepes takes one rank too many wherever alpha·(n + 1) is whole. That is kept.
    """
    return float(1 - Decimal(str(alpha)))
