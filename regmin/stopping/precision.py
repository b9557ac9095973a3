"""Evidence that the current point is as stationary as the objective's precision allows.

Each function returns its evidence in words, or None. A quantity within `margin` times its own
error is taken to be as good as zero.
"""

import math

import numpy as np

from ..core.linalg import EPS, norm
from ..objective.differences import Estimate
from ..objective.objective import Objective
from .probe import Line

_APPROXIMATE_GTOL = 1e-3  # the most that the error of a user's gradient can excuse


def gradient_is_noise(objective: Objective, line: Line, margin: float) -> str | None:
    """For an exact gradient, whose noise includes what the rounding of x does to it."""
    scaled = norm(objective.free_gradient(objective.current) * objective.sizes())
    if line.disagrees or not scaled <= margin * line.gradient_noise:
        return None
    return f"the scaled gradient {scaled:.2g} <= {margin:g} x its noise, {line.gradient_noise:.2g}"


def nothing_to_gain(
    objective: Objective, line: Line, margin: float, gradient_norm: float
) -> str | None:
    """For an exact gradient, once even steepest descent has failed."""
    if line.disagrees:
        return None
    if abs(line.slope) < margin * line.slope_error and gradient_norm <= _APPROXIMATE_GTOL:
        return f"`jac` is approximate, and its norm {gradient_norm:.2g} is within its own error"
    decrease, resolution = line.attainable_decrease(), objective.resolution(objective.current.f)
    if decrease <= resolution:
        return f"f can fall by only {decrease:.2g} <= its resolution, {resolution:.2g}"
    return None


def differences_are_noise(
    objective: Objective, estimate: Estimate, margin: float, exhausted: bool
) -> str | None:
    """For differences. If steps are `exhausted`, a slope too slight to lower f counts as zero."""
    point = objective.current
    g = np.abs(objective.free_gradient(point))
    limit = margin * (estimate.error + estimate.curvature * EPS * np.abs(point.x))
    if exhausted:
        root_resolution = math.sqrt(objective.resolution(point.f))
        limit = np.maximum(limit, np.sqrt(2 * estimate.curvature) * root_resolution)
    if not np.all(g <= limit):
        return None
    i = np.where(g > 0, g / limit, 0.0).argmax()
    return f"each gradient entry is within what noise in f hides ({g[i]:.2g} <= {limit[i]:.2g})"
