"""The error in the objective's values: declared, implied by their type, or measured."""

import math

from .calls import Calls

_SLACK = 4.0  # measurements within this factor are taken to agree
_ROUNDING = 1e-12  # measured noise below this share of f is taken to scale with f
_STALE_FALL, _STALE_SHARE = 100.0, 1e-6


class Noise:
    """The typical error in f, never less than `declared`."""

    def __init__(self, declared: float, calls: Calls) -> None:
        self._declared, self._calls = declared, calls
        self._absolute, self._relative = declared, 0.0
        self._measured_at = 0.0

    def at(self, f: float) -> float:
        """Return the error in a value near `f`."""
        return max(max(self._calls.precision, self._relative) * abs(f), self._absolute)

    def learn(self, measured: float, f: float) -> float:
        """Take up a measurement near `f`; return the factor by which it changed things, or 1."""
        before, self._measured_at = self.at(f), abs(f)
        if math.isnan(measured):
            return 1.0
        after = max(measured, self._declared, self._calls.precision * abs(f))
        agree = before / _SLACK <= after <= before * _SLACK
        if agree:
            measured = max(measured, before)
        if measured < _ROUNDING * abs(f):
            self._absolute, self._relative = self._declared, measured / abs(f)
        else:
            self._absolute, self._relative = max(measured, self._declared), 0.0
        return 1.0 if agree else after / before if before else math.inf

    def is_stale(self, f: float) -> bool:
        """Tell whether f has fallen so far since a measurement that the noise may have too."""
        matters = self._absolute > max(self._declared, _STALE_SHARE * abs(f))
        return matters and _STALE_FALL * abs(f) < self._measured_at
