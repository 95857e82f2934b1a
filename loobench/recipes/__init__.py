"""The statistical core of ``auto``: short prediction intervals for an unknown table, with exact coverage.

The pilot rows alone choose a warp of the response, a blend of learners, and for every x a ladder of nested
intervals. The other rows say how far up the ladder to go, and in the full conformal recipe they also join the fit.
"""

from loobench.recipes.fitted import Fitted, fit
from loobench.recipes.planning import Plan, plan

__all__ = ["Fitted", "Plan", "fit", "plan"]
