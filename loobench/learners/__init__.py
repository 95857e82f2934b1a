"""The built-in learners."""

from loobench.core.hooks import hookimpl
from loobench.core.learner import Learner
from loobench.learners.class_means import ClassMeans
from loobench.learners.convex.rlm import RLM, KernelRLM
from loobench.learners.descent.mlp import MLP
from loobench.learners.descent.sgd import SGD, KernelSGD
from loobench.learners.given import Given
from loobench.learners.gp.linearized import Linearized
from loobench.learners.gp.process import GaussianProcess
from loobench.learners.gp.ridge import Ridge
from loobench.learners.logistic import Logistic
from loobench.learners.sklearn import SklearnLearner
from loobench.learners.trees.bagging import Bagging, RandomForest
from loobench.learners.trees.boosting import Boosting
from loobench.learners.trees.extra_trees import ExtraTrees

# In the order in which they are listed, and tried by `check`.
__all__ = [  # noqa: RUF022
    "RLM",
    "SGD",
    "KernelRLM",
    "KernelSGD",
    "MLP",
    "Bagging",
    "RandomForest",
    "ExtraTrees",
    "Ridge",
    "GaussianProcess",
    "Linearized",
    "Boosting",
    "Logistic",
    "ClassMeans",
    "SklearnLearner",
    "Given",
]


@hookimpl
def loobench_learners() -> list[type[Learner]]:
    return [globals()[name] for name in __all__]
