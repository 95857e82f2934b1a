"""Saving tables in many ways, and predicting from them through the command line."""

import io
from pathlib import Path

import pandas as pd

from support.runs import cli

RESULTS = ["prediction", "lower", "upper"]


def save(name, content):
    """Save a frame as clean CSV, or text or bytes as they are."""
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(index=False, lineterminator="\n")
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def predict(train, new, *options, target="price", status=0, method="loo-stab"):
    """Most tests are of the reader, and take the quickest method. With None, the command chooses."""
    if method and "--method" not in options:
        options = (*options, "--method", method)
    return cli("predict", save("train.csv", train), save("new.csv", new), "--target", target, *options, status=status)


def output(result):
    return pd.read_csv(io.StringIO(result.stdout))


def intervals(*arguments, **options):
    return output(predict(*arguments, **options))[RESULTS].to_numpy()
