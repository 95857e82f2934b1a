"""The built-in learners."""

from loobench.core.hooks import hookimpl
from loobench.core.learner import Learner
from loobench.learners.bagging import Bagging, RandomForest
from loobench.learners.boosting import Boosting
from loobench.learners.gaussian_process import GaussianProcess
from loobench.learners.mlp import MLP
from loobench.learners.ridge import Ridge
from loobench.learners.rlm import RLM, KernelRLM
from loobench.learners.sgd import SGD, KernelSGD
from loobench.learners.sklearn import SklearnLearner

__all__ = [
    "MLP",
    "RLM",
    "SGD",
    "Bagging",
    "Boosting",
    "GaussianProcess",
    "KernelRLM",
    "KernelSGD",
    "RandomForest",
    "Ridge",
    "SklearnLearner",
]


@hookimpl
def loobench_learners() -> list[type[Learner]]:
    return [
        RLM,
        SGD,
        KernelRLM,
        KernelSGD,
        MLP,
        Bagging,
        RandomForest,
        Ridge,
        GaussianProcess,
        Boosting,
        SklearnLearner,
    ]
