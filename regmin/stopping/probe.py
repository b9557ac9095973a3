"""A look at the objective along a short line, to tell noise from slope when a run is in doubt.

The noise is what is left of a few values after a polynomial is fitted to them, and does not go
away when the line is shortened.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.polynomial import polynomial
from scipy.linalg import null_space

from ..core.linalg import Array, all_finite, largest, norm
from ..objective.objective import Objective
from ..objective.scales import GRID
from .tolerances import XTOL

# Uneven, so that rounding inside f cannot look smooth, and yet exact on the grid of x. The point
# itself is left out: it was chosen for its low value, and may sit on a kink.
_NODES = np.array([7, 15, 23, 30, 39, 46, 57, GRID]) / GRID
_AGREEMENT = 5.0  # fits of degree 3 and 5 leave residuals within this factor if they are noise
_SHORTEN = 1e-3
APPROXIMATE = 1e-3  # the most that a gradient may be off, relative to the sizes of f and x
_LEVELS = 4  # distinct values that a line has to show
_MAX_ATTEMPTS = 10


@dataclass(frozen=True)
class Line:
    """What f does on the segment x + t d, 0 < t <= 1. The defaults say nothing."""

    noise: float = math.nan
    # The rest is measured only if the gradient is not a difference quotient.
    gradient_noise: Array | float = 0.0  # of each entry, with what the rounding of x does to it
    slope: float = 0.0  # g'd at x
    curvature: float = math.nan
    slope_by_values: float = 0.0
    slope_error: float = 0.0  # of the gradients, by the values, beyond what noise explains
    disagrees: bool = False  # whether that error is too large to live with

    def attainable_decrease(self) -> float:
        """Return how far f can fall along the line, by its slope and curvature."""
        return 0.5 * self.slope / self.curvature * self.slope if self.curvature > 0 else math.inf


def probe(objective: Objective, direction: Array) -> Line:
    """Sample the objective beside the current point, roughly along `direction`.

    One line may refute a true gradient, by a kink or by chance, so the other side has to agree.
    """
    line = _measure(objective, direction)
    return _measure(objective, -direction) if line.disagrees else line


def _measure(objective: Objective, direction: Array) -> Line:
    point = objective.current
    d = _segment(objective, direction)
    longest = 1 / largest(d / objective.scales.reach(point.x)) if d.any() else 1.0
    stretch, line, coarse, longer = 1.0, Line(), False, math.inf
    for _ in range(_MAX_ATTEMPTS):
        segment = _on_grid(objective, stretch * d)
        values, slopes, gradient_noise = _sample(objective, segment)
        finite, noise = all_finite(values) and all_finite(slopes), _residual(values, 3)
        levels = np.unique(values)
        if coarse:
            # Longer than it should be, so the shape of f may show: keep what was seen nearer.
            if not finite:
                break
            noise = min(noise, float(np.diff(levels).min(initial=math.inf)))
            if np.any(line.gradient_noise) or _may_be_shape(objective, values):
                gradient_noise = line.gradient_noise
        elif not finite or (
            levels.size >= _LEVELS
            and largest(values) < longer / 30
            and _may_be_shape(objective, values)
        ):
            stretch, longer = _SHORTEN * stretch, largest(values) if finite else math.inf
            continue
        line = Line(noise if levels.size > 1 else math.nan, gradient_noise)
        if levels.size < _LEVELS and stretch < longest:  # f is rounded too coarsely to show
            stretch, coarse = _first_response(objective, d, stretch, longest), True
            continue
        if objective.estimate is None:
            error = max(_residual(values, 3), objective.noise.at(point.f))
            share = np.abs(segment / objective.scales.extent(point.x)).sum()
            most = APPROXIMATE * max(abs(point.f), 1.0) * share
            line = _compared(line, values, slopes, error, stretch, most)
            line = replace(line, slope=float(point.g.dot(segment)))
        break
    return line


def _may_be_shape(objective: Objective, values: Array) -> bool:
    """Tell whether what a cubic leaves over may be the shape of f, on a line that is too long."""
    f = objective.current.f
    if largest(values) > 0.1 * max(abs(f), abs(objective.first.f)):
        return True
    finer = max(_residual(values, 5), objective.calls.f_reader.precision * abs(f))
    return _residual(values, 3) > _AGREEMENT * finer


def _segment(objective: Objective, direction: Array) -> Array:
    """Scale `direction` to the region that the run has explored, and move every variable."""
    point, box = objective.current, objective.problem.box
    d = np.copysign(objective.scales.move(point.x, XTOL), direction)
    if objective.estimate is not None:  # only the noise is wanted
        return d * np.geomspace(1, 0.6, d.size)  # unequal, or a symmetric f might not change
    relative = direction / d
    if 0 < (peak := largest(relative)) < math.inf:
        d *= np.maximum(relative / peak, 1e-3)
    if box is not None:
        d[box.blocks(point.x, point.g)] = 0.0
    return d


def _on_grid(objective: Objective, d: Array) -> Array:
    """Round d so that x + t d is exact at each node, and turn or shorten it to fit the box."""
    box, x = objective.problem.box, objective.current.x
    grid = GRID * np.spacing(np.abs(x) + np.abs(d))
    d = objective.allowed(np.copysign(np.ceil(np.abs(d) / grid) * grid, d))
    if box is None or box.holds(x + d):
        return d
    ahead, behind = box.project(x + d) - x, box.project(x - d) - x
    return np.where(np.abs(ahead) >= 0.5 * np.abs(behind), ahead, behind)


def _first_response(objective: Objective, d: Array, stretch: float, longest: float) -> float:
    """Return a stretch of d that is well past the first at which f changes."""
    while (stretch := 10 * stretch) < longest:
        if objective.displaced(_on_grid(objective, 0.3 * stretch * d)).f != objective.current.f:
            return stretch
    return longest


def _sample(objective: Objective, d: Array) -> tuple[Array, Array, Array | float]:
    """Return f less f(x) and g'd at the nodes, and the noise in g."""
    start, exact = objective.current, objective.estimate is None
    values, slopes = np.zeros((2, _NODES.size))
    filters = _filters(3)
    rough, change = np.zeros((len(filters), d.size * exact)), np.zeros(d.size * exact)
    for j, t in enumerate(_NODES):
        point = objective.displaced(t * d)
        values[j] = point.f - start.f
        if not math.isfinite(point.f):
            break
        if exact:
            objective.differentiate(point)
            slopes[j], change = point.g.dot(d), point.g - start.g
            for row, weight in zip(rough, filters[:, j], strict=True):
                row += weight * change
    if not exact:
        return values, slopes, 0.0
    last_place = largest(np.where(d != 0, np.spacing(start.x) / d, 0.0))
    noise = np.hypot.reduce(rough) / math.sqrt(len(filters))
    return values, slopes, noise + min(last_place, 1 / GRID) * np.abs(change)


def _compared(
    line: Line, values: Array, slopes: Array, error: float, stretch: float, most: float
) -> Line:
    """Set the slope by the values, each off by `error`, against that by the gradients.

    A slope may be off by up to `most`, if that moves the line's minimum by under its usual length.
    """
    _, by_values, bend, _ = polynomial.polyfit(_NODES, values, 3)
    by_gradients, curvature, _ = polynomial.polyfit(_NODES, slopes, 2)
    excess = max(abs(by_values - by_gradients) - 100 * error - 10 * _residual(slopes, 3), 0.0)
    tolerated = 0.1 * abs(by_gradients) + min(max(2 * abs(bend) - 400 * error, 0.0) / stretch, most)
    return replace(
        line,
        curvature=float(curvature),
        slope_by_values=float(by_values),
        slope_error=float(excess),
        disagrees=bool(excess > tolerated),
    )


def _residual(values: Array, degree: int) -> float:
    """Return the standard deviation about the best polynomial of this degree."""
    filters = _filters(degree)
    return norm(filters @ (values - values[0])) / math.sqrt(len(filters))


@cache
def _filters(degree: int) -> Array:
    """Return orthonormal rows that annihilate the polynomials of this degree at the nodes."""
    return null_space(polynomial.polyvander(2 * _NODES - 1, degree).T).T
