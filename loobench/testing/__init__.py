"""Conformance checks for plugin authors. Each raises ``AssertionError`` on a fault, so it is a pytest test.

>>> from loobench.learners import RLM
>>> check_learner(RLM(l2=0.1)).passed
True
"""

from loobench.core.dataset import Dataset
from loobench.core.learner import Learner
from loobench.core.method import Method
from loobench.core.score import Score
from loobench.core.task import Task
from loobench.testing.audit import Audit, audit_bound
from loobench.testing.datasets import examine_dataset
from loobench.testing.learners import examine_learner
from loobench.testing.methods import examine_method
from loobench.testing.results import Check, Examination
from loobench.testing.rotation import Rotation, rotate, rotation_test
from loobench.testing.scores import examine_score

__all__ = [
    "Audit",
    "Check",
    "Examination",
    "Rotation",
    "audit_bound",
    "check_dataset",
    "check_learner",
    "check_method",
    "check_score",
    "examine_dataset",
    "examine_learner",
    "examine_method",
    "examine_score",
    "rotate",
    "rotation_test",
]


def check_learner(learner: Learner) -> Examination:
    """Assert that a learner keeps its contract and that refits stay within its bounds.

    Parameters
    ----------
    learner
        The learner, with the parameters to try.
    """
    return examine_learner(learner).asserted()


def check_method(method: Method, learner: Learner | None = None, task: Task | None = None) -> Examination:
    """Assert that a method keeps its contract and, if it is labelled exact, its level.

    Parameters
    ----------
    method
        The method, with the parameters to try.
    learner
        The learner to run it with; by default a built-in one that it can use.
    task
        Its task, with the parameters to try; by default the installed one.
    """
    return examine_method(method, learner, task).asserted()


def check_dataset(dataset: Dataset) -> Examination:
    """Assert that a dataset is reproducible, and that its training and test rows look alike.

    Parameters
    ----------
    dataset
        The dataset, with the parameters to try.
    """
    return examine_dataset(dataset).asserted()


def check_score(score: Score, learner: Learner | None = None, task: Task | None = None) -> Examination:
    """Assert that a score's sets match its values, that its Lipschitz constant holds, and that it covers.

    Parameters
    ----------
    score
        The score, with the parameters to try.
    learner
        The learner to run it with; by default a built-in one that it can use.
    task
        Its task, with the parameters to try; by default the installed one.
    """
    return examine_score(score, learner, task).asserted()
