"""The built-in learners."""

from loobench.core.hooks import hookimpl
from loobench.core.learner import Learner
from loobench.learners.bagging import Bagging, RandomForest
from loobench.learners.mlp import MLP
from loobench.learners.rlm import RLM, KernelRLM
from loobench.learners.sgd import SGD, KernelSGD
from loobench.learners.sklearn import SklearnLearner

__all__ = ["MLP", "RLM", "SGD", "Bagging", "KernelRLM", "KernelSGD", "RandomForest", "SklearnLearner"]


@hookimpl
def loobench_learners() -> list[type[Learner]]:
    return [RLM, SGD, KernelRLM, KernelSGD, MLP, Bagging, RandomForest, SklearnLearner]
