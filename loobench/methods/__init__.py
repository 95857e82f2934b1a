"""The built-in conformal methods."""

from loobench.core.hooks import hookimpl
from loobench.core.method import Method
from loobench.methods.full import Full
from loobench.methods.multi_split import ExchangeableSplit, MajoritySplit
from loobench.methods.oracle import Oracle
from loobench.methods.screening import FullScreen, LeaveOneOutScreen, ReplaceOneScreen, SplitScreen
from loobench.methods.split import Split
from loobench.methods.stable import LeaveOneOutStable, ReplaceOneStable

__all__ = [
    "ExchangeableSplit",
    "Full",
    "FullScreen",
    "LeaveOneOutScreen",
    "LeaveOneOutStable",
    "MajoritySplit",
    "Oracle",
    "ReplaceOneScreen",
    "ReplaceOneStable",
    "Split",
    "SplitScreen",
]


@hookimpl
def loobench_methods() -> list[type[Method]]:
    return [
        Oracle,
        Full,
        Split,
        ReplaceOneStable,
        LeaveOneOutStable,
        MajoritySplit,
        ExchangeableSplit,
        SplitScreen,
        ReplaceOneScreen,
        LeaveOneOutScreen,
        FullScreen,
    ]
