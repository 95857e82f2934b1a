"""The built-in datasets."""

from loobench.core.component import components_in
from loobench.core.dataset import Dataset
from loobench.core.hooks import hookimpl
from loobench.datasets import downloads, labelled, real, series, shifted, synthetic, table
from loobench.datasets.downloads import OpenML, Recruitment
from loobench.datasets.labelled import Digits, Mixture, Wine
from loobench.datasets.real import AutoMPG, Boston, BreastCancer, Diabetes, encoded_frame
from loobench.datasets.series import ChangePoint, Drift, Volatility
from loobench.datasets.shifted import Clustered, Tilted
from loobench.datasets.synthetic import Candidates, Friedman, HeavyTailed, Heteroscedastic, Linear, Nonlinear, Sparse
from loobench.datasets.table import UserTable

__all__ = [
    "AutoMPG",
    "Boston",
    "BreastCancer",
    "Candidates",
    "ChangePoint",
    "Clustered",
    "Diabetes",
    "Digits",
    "Drift",
    "Friedman",
    "HeavyTailed",
    "Heteroscedastic",
    "Linear",
    "Mixture",
    "Nonlinear",
    "OpenML",
    "Recruitment",
    "Sparse",
    "Tilted",
    "UserTable",
    "Volatility",
    "Wine",
    "encoded_frame",
]


@hookimpl
def loobench_datasets() -> list[type[Dataset]]:
    return components_in(synthetic, shifted, real, labelled, series, table, downloads)
