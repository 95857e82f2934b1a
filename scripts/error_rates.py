"""Error rates that take too many repeats for a test. Each study prints a table.

python scripts/error_rates.py noise --repeats 20
"""

import argparse
import warnings
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.parallel import Parallel, delayed

from loobench import ConformalRegressor, ConformalSelector
from loobench.core.arrays import Array

ALPHA, NOISIEST_SHARE = 0.1, 0.08
NOISE: dict[str, Callable[[Array], Array]] = {
    "1": lambda X: np.ones(len(X)),
    "3 if x2 > 0, else 0.3": lambda X: np.where(X[:, 1] > 0, 3, 0.3),
    "3 if x2 > 1.28, else 0.3": lambda X: np.where(X[:, 1] > 1.28, 3, 0.3),
    "exp(0.8 x2)": lambda X: np.exp(0.8 * X[:, 1]),
    "0.1 + |x1|": lambda X: 0.1 + np.abs(X[:, 0]),
}


def noise(law: str, seed: int) -> dict[str, float]:
    """How ``auto`` covers the noisiest of 2,000 test rows, from 1,000 training rows."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(3000, 5))
    sigma = NOISE[law](X)
    y = 2 * X[:, 0] + np.sin(2 * X[:, 2]) + sigma * rng.normal(size=len(X))
    model = ConformalRegressor(method="auto", alpha=ALPHA, random_state=seed).fit(X[:1000], y[:1000])
    lower, upper = model.predict_interval(X[1000:]).T
    covered = (lower <= y[1000:]) & (y[1000:] <= upper)
    noisiest = np.argsort(-sigma[1000:], kind="stable")[: round(NOISIEST_SHARE * len(covered))]
    return {"coverage": covered.mean(), "noisiest": covered[noisiest].mean(), "length": (upper - lower).mean()}


def screening(null_share: float, seed: int) -> dict[str, float]:
    """``auto`` with its own model, on 60 test rows of which this share is null. Nulls are exchangeable with nulls."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(1200, 4))
    wanted = np.abs(X[:, 0]) + 0.5 * rng.normal(size=len(X)) > 0.8
    nulls, others = (200 + np.flatnonzero(wanted[200:] == kind) for kind in (False, True))
    test = np.append(nulls[: round(60 * null_share)], others[: round(60 * (1 - null_share))])
    model = ConformalSelector(method="auto", q=ALPHA, random_state=seed).fit(X[:200], wanted[:200].astype(float))
    selected = model.select(X[test], 0.5)
    return {"fdp": (selected & ~wanted[test]).sum() / max(1, selected.sum()), "selected": selected.sum()}


def alarms(table: str, seed: int) -> dict[str, float]:
    """Whether the check fires on a random split of an arena table, into at most 2,000 rows and 500."""
    from loobench_rdatasets import TABLES, read

    X, y = read(next(each.source for each in TABLES if each.name == table))
    y = y if y.dtype.kind in "if" else pd.Series(pd.factorize(y)[0])
    order = np.random.default_rng(seed).permutation(len(y))
    new, old = np.split(order[:2500], [min(500, len(y) // 5)])
    model = ConformalRegressor(method="split", random_state=seed).fit(X.iloc[old], y.iloc[old])
    return {"fired": float(not model.check(X.iloc[new]).passed)}


def _cases(study: str) -> list[Any]:
    if study == "alarms":
        from loobench_rdatasets import TABLES

        return [each.name for each in TABLES]
    return list(NOISE) if study == "noise" else [1.0, 0.5, 0.0]


def _quietly(study: Callable[[Any, int], dict[str, float]], case: Any, seed: int) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):
        return {"case": case} | study(case, seed)


def main() -> None:
    studies: dict[str, Callable[[Any, int], dict[str, float]]] = {
        study.__name__: study for study in (noise, screening, alarms)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--repeats", type=int, default=20)
    given = parser.parse_args()
    trials = product(_cases(given.study), range(given.repeats))
    found = pd.DataFrame(Parallel(-1)(delayed(_quietly)(studies[given.study], *trial) for trial in trials))
    print(found.groupby("case", sort=False).agg(["mean", "sem"]).round(3).to_string())
    print(f"Over all {len(found):,} trials:", found.drop(columns="case").mean().round(4).to_dict())


if __name__ == "__main__":
    main()
