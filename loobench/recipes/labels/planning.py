"""The choice of recipe and pilot, from the number of rows alone."""

from dataclasses import dataclass

# Exact Gaussian processes need memory quadratic, and time cubic, in the rows.
MOST_EXACT_ROWS = 5000
# With N + 1 a multiple of 20, the rank at alpha = 0.1 or 0.05 is not rounded up, which would enlarge the sets.
_STEP = 20
_SCORED_IN_A_TINY_TABLE = 9  # enough for alpha = 0.1
_MOST_SCORED = 20_000
_MOST_SCORED_SHARE = 0.45
_SCORED_PER_ROOT = {"full": 9.0, "split": 12.0}


@dataclass(frozen=True)
class Plan:
    """A recipe's name, and how many leading rows it wants as its pilot. The other rows are scored."""

    name: str
    pilot: int


def plan(n: int) -> Plan:
    """Choose the recipe for ``n`` training rows.

    >>> plan(600)
    Plan(name='full', pilot=381)
    """
    name = recipe_name(n)
    if n < _STEP - 1:
        return Plan(name, max(0, n - _SCORED_IN_A_TINY_TABLE))
    # A noisy quantile costs size in proportion to 1/N, and a smaller pilot to N/n. They balance at N ∝ √n.
    wanted = min(_SCORED_PER_ROOT[name] * n**0.5, _MOST_SCORED_SHARE * n, _MOST_SCORED)
    scored = _STEP * max(1, round(wanted / _STEP)) - 1
    return Plan(name, n - scored)


def recipe_name(n: int) -> str:
    """``full`` where the scored rows join the fit, and ``split`` where they only calibrate."""
    return "full" if n <= MOST_EXACT_ROWS else "split"
