"""Products with the Hessian, by differences of gradients that stay within the bounds."""

import math

import numpy as np

from ..core.linalg import Array, all_finite
from ..core.model import NO_GRADIENT, Point
from .objective import Objective


def gradient_change(objective: Objective, point: Point, d: Array, values: bool = True) -> Array:
    """Return about Hd for a short d; NaN where f is not defined.

    What would leave the box is stepped the other way, at a second point. Without `values`,
    only `jac` is called.
    """
    problem, x = objective.problem, point.x
    box = problem.box
    # With jac=True a gradient is a call of `fun`, and has to be counted as one.
    values = values or getattr(problem.jac, "__self__", None) is problem.fun

    def at(move: Array) -> Array:
        if not move.any():
            return point.g
        end = x + move if box is None else box.project(x + move)
        other = (
            objective.evaluate(end)
            if values or not all_finite(end)
            else Point(end, point.f, NO_GRADIENT)
        )
        defined = math.isfinite(other.f) and objective.differentiate(other)
        return other.g if defined else np.full(x.size, math.nan)

    if box is None:
        return at(d) - point.g
    outside = (x + d < box.lower) | (x + d > box.upper)
    return at(np.where(outside, 0.0, d)) - at(np.where(outside, -d, 0.0))
