"""Adaptive regularization solvers for `scipy.optimize.minimize`."""

from .core.checks.condition1 import Condition1Report, check_condition1
from .core.checks.diagnose import Diagnosis, diagnose
from .core.checks.fejer import FejerReport, check_fejer
from .core.subproblem import solve_subproblem
from .methods import arc, arc1, arc2, arc3, arc4, regularized
from .stopping.status import Status

__version__ = "0.1.0"
__all__ = [
    "Condition1Report",
    "Diagnosis",
    "FejerReport",
    "Status",
    "arc",
    "arc1",
    "arc2",
    "arc3",
    "arc4",
    "check_condition1",
    "check_fejer",
    "diagnose",
    "regularized",
    "solve_subproblem",
]
