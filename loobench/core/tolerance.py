"""Reading a tolerance, on the command line and in a suite."""

import math


def read_tolerance(written: object) -> float:
    """A share, written as 0.1 or as 10%.

    >>> read_tolerance("2.5 %"), read_tolerance(0.1)
    (0.025, 0.1)
    """
    text = str(written).strip()
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"should be a share, such as 0.02 or 2%, got {written!r}")
    if text.endswith("%"):
        return number / 100
    # Read as a share, a bare 10 would let every slowdown through.
    if abs(number) > 1:
        raise ValueError(f"is ambiguous: write {text}% or {number * 100:g}% to say which")
    return number
