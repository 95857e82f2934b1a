"""The built-in datasets."""

from loobench.core.dataset import Dataset
from loobench.core.hooks import hookimpl
from loobench.datasets.labelled import Digits, Mixture, Wine
from loobench.datasets.openml import OpenML
from loobench.datasets.real import AutoMPG, Boston, BreastCancer, Diabetes
from loobench.datasets.recruitment import Recruitment
from loobench.datasets.synthetic import Candidates, Friedman, HeavyTailed, Heteroscedastic, Linear, Nonlinear
from loobench.datasets.table import UserTable


@hookimpl
def loobench_datasets() -> list[type[Dataset]]:
    return [
        Linear,
        Nonlinear,
        Heteroscedastic,
        HeavyTailed,
        Friedman,
        Candidates,
        Mixture,
        Boston,
        Diabetes,
        AutoMPG,
        BreastCancer,
        Digits,
        Wine,
        Recruitment,
        UserTable,
        OpenML,
    ]
