"""The large problem as CSV files, for the benchmarks of whole commands."""

import pyarrow as pa
from pyarrow import csv

from support.large import problem
from support.runs import COMMAND

PREDICT = [*COMMAND, "predict", "train.csv", "new.csv", "--target", "y", "--method", "loo-stab", "--out", "out.csv"]


def write_tables(rows):
    """Write the files that PREDICT reads, and return their data."""
    data = problem(rows)
    for name, X, extra in (("train.csv", data.X, {"y": data.y}), ("new.csv", data.X_test, {})):
        columns = {f"x{k}": X[:, k] for k in range(20)} | extra
        csv.write_csv(pa.table({key: values.round(6) for key, values in columns.items()}), name)
    return data
