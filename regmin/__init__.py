"""Adaptive regularization solvers for `scipy.optimize.minimize`."""

from .core.subproblem import solve_subproblem
from .interface.status import Status
from .methods import arc, arc1, arc2, arc3, arc4, regularized

__version__ = "0.1.0"
__all__ = ["Status", "arc", "arc1", "arc2", "arc3", "arc4", "regularized", "solve_subproblem"]
