"""The built-in datasets."""

from loobench.core.dataset import Dataset
from loobench.core.hooks import hookimpl
from loobench.datasets.downloads import OpenML, Recruitment
from loobench.datasets.labelled import Digits, Mixture, Wine
from loobench.datasets.real import AutoMPG, Boston, BreastCancer, Diabetes, encoded_frame
from loobench.datasets.series import ChangePoint, Drift, Volatility
from loobench.datasets.shifted import Clustered, Tilted
from loobench.datasets.synthetic import Candidates, Friedman, HeavyTailed, Heteroscedastic, Linear, Nonlinear, Sparse
from loobench.datasets.table import UserTable

# In the order in which they are listed.
__all__ = [  # noqa: RUF022
    "Linear",
    "Sparse",
    "Nonlinear",
    "Heteroscedastic",
    "HeavyTailed",
    "Candidates",
    "Friedman",
    "Tilted",
    "Clustered",
    "Boston",
    "Diabetes",
    "AutoMPG",
    "BreastCancer",
    "Mixture",
    "Digits",
    "Wine",
    "ChangePoint",
    "Drift",
    "Volatility",
    "UserTable",
    "Recruitment",
    "OpenML",
    "encoded_frame",
]


@hookimpl
def loobench_datasets() -> list[type[Dataset]]:
    return [globals()[name] for name in __all__ if name[0].isupper()]
