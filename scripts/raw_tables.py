"""Measure the defaults of `loobench predict` and `loobench screen` on raw, unscaled tables, over random splits.

The commands themselves are run, on CSV files. MAPIE gets the same splits.
"""

import io
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner
from mapie.regression import SplitConformalRegressor
from mlxtend.data import autompg_data, boston_housing_data
from sklearn.datasets import load_diabetes
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from loobench.cli import main as loobench
from loobench.datasets.recruitment import FILE_NAME, data_folders

SPLITS = 200
TEST_SHARE = 0.2


def splits(table: pd.DataFrame, count: int) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    for seed in range(count):
        shuffled, held_out = table.sample(frac=1, random_state=seed), round(TEST_SHARE * len(table))
        yield shuffled[held_out:], shuffled[:held_out]


def command(name: str, train: pd.DataFrame, new: pd.DataFrame, *options: str) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder, file)) for file in ("train.csv", "new.csv")]
        for frame, path in zip((train, new), paths, strict=True):
            frame.to_csv(path, index=False)
        result = CliRunner().invoke(loobench, [name, *paths, *options], catch_exceptions=False)
    if result.exit_code:
        raise SystemExit(result.stderr)
    return pd.read_csv(io.StringIO(result.stdout))


def mapie_ends(train: pd.DataFrame, new: pd.DataFrame) -> np.ndarray:
    X, y, cut = train.drop(columns="y").to_numpy(), train["y"].to_numpy(), len(train) * 7 // 10
    ridge = make_pipeline(StandardScaler(), RidgeCV(np.geomspace(1e-3, 1e3, 25)))
    mapie = SplitConformalRegressor(ridge, 0.9, prefit=False).fit(X[:cut], y[:cut]).conformalize(X[cut:], y[cut:])
    return mapie.predict_interval(new.drop(columns="y").to_numpy())[1][:, :, 0]


def with_error(values: pd.Series) -> str:
    return f"{values.mean():.3f} ± {values.sem():.3f}"


def measure_intervals() -> None:
    cars, mileage = autompg_data()
    tables = {
        "Boston": boston_housing_data(),
        "Diabetes": load_diabetes(return_X_y=True, scaled=False),
        # The last column held the cars' names.
        "Auto MPG": (cars[:, :-1], mileage),
    }
    print("| Table | Method | Coverage | Mean length | Its sd between splits |\n|---|---|--:|--:|--:|")
    for name, (X, y) in tables.items():
        rows = []
        for train, new in splits(pd.DataFrame(X).add_prefix("x").assign(y=y), SPLITS):
            ours = command("predict", train, new, "--target", "y")[["lower", "upper"]].to_numpy()
            for method, ends in {"`predict`": ours, "MAPIE split": mapie_ends(train, new)}.items():
                rows.append((method, new["y"].between(*ends.T).mean(), np.diff(ends).mean()))
        for method, own in pd.DataFrame(rows, columns=["method", "coverage", "length"]).groupby("method", sort=False):
            lengths = f"{own['length'].mean():.2f} | {own['length'].std():.2f}"
            print(f"| {name} | {method} | {with_error(own['coverage'])} | {lengths} |")


def measure_screening() -> None:
    path = next((folder / FILE_NAME for folder in data_folders() if (folder / FILE_NAME).is_file()), None)
    if path is None:
        raise SystemExit("Screening needs the recruitment data; run `loobench data fetch recruitment`.")
    print("\n| `salary` | q | FDP | Power |\n|---|--:|--:|--:|")
    for salary, options in {"kept": [], "dropped": ["--drop", "salary"]}.items():
        for q in ("0.1", "0.2", "0.3"):
            rows = []
            for train, new in splits(pd.read_csv(path), 2 * SPLITS):
                out = command("screen", train, new, "--target", "status", "--positive", "Placed", "--fdr", q, *options)
                placed, selected = out["status"] == "Placed", out["selected"]
                rows.append(((selected & ~placed).sum() / max(1, selected.sum()), selected[placed].mean()))
            fdp, power = (with_error(pd.Series(column)) for column in zip(*rows, strict=True))
            print(f"| {salary} | {q} | {fdp} | {power} |")


if __name__ == "__main__":
    measure_intervals()
    measure_screening()
