"""The choice of recipe and pilot, from the number of rows alone."""

from dataclasses import dataclass

# Exact Gaussian processes need memory quadratic, and time cubic, in the rows.
MOST_EXACT_ROWS = 4000
# With N + 1 a multiple of 20, the rank at alpha = 0.1 or 0.05 is not rounded up, which would cost length.
_STEP = 20
_FEWEST_SCORED = 9
_ROWS_FOR_A_FULL_STEP = 30
_MOST_SCORED = 10_000
_SCORED_PER_ROOT = 5.0
_SCORED_SHARES = (1 / 15, 0.4)


@dataclass(frozen=True)
class Plan:
    """A recipe's name, and how many leading rows it wants as its pilot. The other rows are scored."""

    name: str
    pilot: int


def plan(n: int) -> Plan:
    """Choose the recipe for ``n`` training rows.

    >>> plan(1000)
    Plan(name='full', pilot=841)
    """
    if n < _ROWS_FOR_A_FULL_STEP:
        scored = min(n, _FEWEST_SCORED)
    else:
        # A noisy quantile costs length in proportion to 1/N, and a smaller pilot to N/n. They balance at N ∝ √n.
        # A large table can spare more rows than that, for a coverage that varies less from fit to fit.
        least, most = (share * n for share in _SCORED_SHARES)
        wanted = min(max(_SCORED_PER_ROOT * n**0.5, least), most, _MOST_SCORED)
        scored = _STEP * max(1, round(wanted / _STEP)) - 1
    return Plan(recipe_name(n), n - scored)


def recipe_name(n: int) -> str:
    """``full`` where the scored rows join the fit, and ``split`` where they only calibrate."""
    return "full" if n <= MOST_EXACT_ROWS else "split"
