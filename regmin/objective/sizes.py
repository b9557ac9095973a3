"""How large each variable is, as far as a run can tell."""

import numpy as np

from ..core.linalg import Array
from .problem import Problem

# A start below 1/_HEADROOM is taken as a sign of a small variable, which may yet grow this much.
_HEADROOM = 100.0


def variable_sizes(problem: Problem, x: Array) -> Array:
    """Return |x|, or the variable's typical size where that is larger."""
    typical = problem.x_scale
    if typical is None:
        typical = np.minimum(_HEADROOM * np.abs(problem.x0), 1.0)
        typical[typical < 1e-100] = 1.0
    return np.maximum(np.abs(x), typical)
