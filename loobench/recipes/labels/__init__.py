"""The statistical core of ``auto`` for labels: small sets for an unknown table, with exact coverage.

The pilot rows alone choose kernels, grow trees and weigh a blend of learners. The other rows are scored, and in the
full conformal recipe they also join the fit, together with the test row and its candidate label.
"""

from loobench.recipes.labels.fitted import Fitted, fit
from loobench.recipes.labels.planning import Plan, plan

__all__ = ["Fitted", "Plan", "fit", "plan"]
