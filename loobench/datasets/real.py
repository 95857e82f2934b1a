"""Real tables that ship with loobench or with scikit-learn, and the paper's scaling, which treats all rows alike."""

from pathlib import Path
from typing import Any

import numpy as np

from loobench.core.arrays import Array
from loobench.core.dataset import FixedDataset


def standardised(values: Array) -> Array:
    """Centre each column and divide it by its population standard deviation, unless it is constant."""
    varies = values.max(axis=0) > values.min(axis=0)
    return (values - values.mean(axis=0)) * varies / np.where(varies, values.std(axis=0), 1.0)


def unit_rows(X: Array, *, constant: bool = False) -> Array:
    """Standardise, append a constant if asked, and divide by √d so that rows have length near 1."""
    X = np.column_stack([standardised(X), np.ones(len(X))]) if constant else standardised(X)
    return X / np.sqrt(X.shape[1])


class RegressionTable(FixedDataset):
    """A table whose features are standardised and divided by √d, and whose response is standardised."""

    def raw(self) -> tuple[Array, Array]:
        """The features and the response in their own units; by default, from the file of this table's name."""
        table = np.loadtxt(Path(__file__).with_name(f"{self.name}.csv"), delimiter=",")
        return table[:, :-1], table[:, -1]

    def load(self) -> tuple[Array, Array]:
        X, y = self.raw()
        return unit_rows(X), standardised(y)


class Boston(RegressionTable):
    """House values in 506 Boston tracts (Harrison and Rubinfeld 1978). Its B column is ethically flawed.

    That column builds in an assumption that racial segregation raises prices. It is kept only
    because the paper's numbers include it.
    """

    name = "boston"


class Diabetes(RegressionTable):
    """Disease progression in 442 patients (Efron, Hastie, Johnstone and Tibshirani 2004)."""

    name = "diabetes"

    def raw(self) -> tuple[Array, Array]:
        from sklearn.datasets import load_diabetes

        X, y = load_diabetes(return_X_y=True, scaled=False)
        return X, y


class AutoMPG(RegressionTable):
    """Fuel economy of 392 cars (Quinlan 1993), without the cars' names."""

    name = "auto-mpg"


class BreastCancer(FixedDataset):
    """For screening and classification: 569 Wisconsin biopsies (Street, Wolberg and Mangasarian 1993); 1 is benign."""

    name = "breast-cancer"
    is_tuned_on = True

    def load(self) -> tuple[Array, Array]:
        from sklearn.datasets import load_breast_cancer

        X, y = load_breast_cancer(return_X_y=True)
        return unit_rows(X, constant=True), y


def encoded_frame(features: Any) -> Array:
    """Standardised numbers, an indicator for each level, and a constant, so that rows have length near 1.

    Every row takes part in the scaling alike, so training and test rows stay exchangeable.

    Parameters
    ----------
    features
        A pandas frame without gaps.
    """
    import pandas as pd

    numbers, text = features.select_dtypes("number"), features.select_dtypes(exclude="number")
    numbers = numbers.loc[:, numbers.nunique() > 1]
    parts = [(numbers - numbers.mean()) / numbers.std(ddof=0), *(pd.get_dummies(text[name]) for name in text)]
    columns = np.column_stack([*parts, np.ones(len(features))]).astype(np.float64)
    return columns / np.sqrt(numbers.shape[1] + text.shape[1] + 1)
