"""The search for each variable's central-difference step at one point."""

from typing import Any

import numpy as np

from ..core.linalg import Array
from .stencil import Parabolas

_VISIBLE = 15.0  # times the noise: a smaller second difference is not a measurement
_RESOLVED = 60.0  # times the noise: the least second difference to aim for,
_STEEP = 1e-3  # unless the first difference is this share of f,
_STEEP_RANGE = 1e2, 1e8  # within these multiples of the noise
_SLACK = 5.0  # a step within this factor of the best is not worth more calls
_LENGTHEN, _SHORTEN = 30.0, 1e-3  # the most that a step changes in one round


class StepSearch:
    """Moves the steps `h`, round by round, to where noise and truncation balance.

    `size` holds the variables' sizes, and `f_size` is that of f.
    """

    def __init__(self, h: Array, least: Array, size: Array, f_size: float, noise: float) -> None:
        self.h, self._size, self._f_size, self._noise = h, size, f_size, noise
        self._least, self._most = least.copy(), np.full(h.size, np.inf)
        self._flat, self._wall = np.zeros((2, h.size), dtype=bool)

    def visible(self, fit: Parabolas) -> Any:
        """Mark the curvatures that stand out of the noise."""
        return np.abs(fit.curvature) * fit.step**2 > _VISIBLE * self._noise

    def beside_wall(self, i: Any, fit: Parabolas) -> Any:
        """Mark the variables in which f was flat at a shorter step, and now rises on one side."""
        one_sided = (np.abs(fit.low) <= self._noise) & (fit.high > _RESOLVED * self._noise)
        return (self._flat[i] | self._wall[i]) & one_sided

    def advance(self, i: Any, fit: Parabolas) -> Any:
        """Improve the steps of the variables `i`; return those that are worth another round."""
        visible, wall = self.visible(fit), self.beside_wall(i, fit)
        flat = np.maximum(-fit.low, fit.high) <= self._noise
        # A wall takes two sightings: to a coarsely rounded x, one side may simply answer first.
        factor = np.where(wall, np.where(self._wall[i], 1.0, _LENGTHEN), self._factor(i, fit))
        self._flat[i], self._wall[i] = flat, wall
        self._least[i] = np.where(flat, _LENGTHEN * fit.step, self._least[i])
        self._most[i] = np.where(factor < 1 / _SLACK, fit.step / _SLACK, self._most[i])
        # Past a variable's own size, go on only while f shows a steady slope.
        steady = (fit.low < -_RESOLVED * self._noise) & ~visible
        reach = np.where(steady, np.inf, np.maximum(np.maximum(self._size[i], 1.0), fit.step))
        best = np.maximum(fit.step * factor, self._least[i])
        best = np.minimum(best, np.minimum(reach, self._most[i]))
        again = (best > np.where(visible, _SLACK, 1.5) * self.h[i]) | (best < fit.step / _SLACK)
        self.h[i] = best
        return i[again]

    def _factor(self, i: Any, fit: Parabolas) -> Array:
        """Return the change of each step that gives the best second difference.

        The third derivative is guessed from the variation of f over which the curvature may
        change: the lesser of what the variable's size and the size of f suggest.
        """
        noise, curvature = self._noise, np.abs(fit.curvature)
        variation = np.minimum(curvature * self._size[i] ** 2, self._f_size)
        second_difference = np.maximum(noise ** (2 / 3) * np.cbrt(variation), _RESOLVED * noise)
        factor = np.sqrt(second_difference / curvature) / fit.step if noise else 1.0
        enough = min(max(_STEEP * self._f_size, _STEEP_RANGE[0] * noise), _STEEP_RANGE[1] * noise)
        most = np.where(np.abs(fit.slope) * fit.step > enough, 1.0, _LENGTHEN)
        factor = np.clip(np.where(self.visible(fit), factor, np.inf), _SHORTEN, most)
        return np.where(np.isfinite(curvature), factor, _SHORTEN)
