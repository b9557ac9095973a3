"""The numbers of a traced run that the inequalities are stated in, from one pass over it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..linalg import EPS, Array, norm
from ..secular import multiplier
from ..trace import Record, Trace
from .frames import AnyFrame, Frame, rounding
from .replay import Replay, Transition

_NOTES = {
    "bound": "Q_k is large, so its eigenvalues and its growth are bounds, not exact values.",
    "estimate": "Q_k is a large operator, so its eigenvalues are iterative estimates.",
}


def trace_of(result: Any) -> Trace:
    """Return the trace of a result, or say how to get one."""
    trace = result.get("trace") if isinstance(result, OptimizeResult) else result
    if not isinstance(trace, Trace):
        raise ValueError(
            "`result` has no trace. Run a regmin solver with options={'trace': True}; "
            "for another solver, check_fejer takes the list result.allvecs."
        )
    if not trace.start:
        raise ValueError("The run ended before it chose a metric; see `result.message`.")
    return trace


@dataclass(frozen=True)
class Spectra:
    """For K trials, the K + 1 matrices and the K changes between them."""

    lowest: Array
    highest: Array
    growth: Array  # the highest eigenvalue of inv(Q_k) Q_{k+1}
    shrinkage: Array  # the reciprocal of the lowest
    rounding: Array  # the relative error to allow, for each matrix and the change from it
    accuracy: frozenset[str]  # of "exact", "bound" and "estimate", those that apply

    @classmethod
    def of(cls, first: AnyFrame, transitions: Iterable[Transition]) -> "Spectra":
        extremes, changes, accuracy = [first.extremes], [], {first.accuracy}
        for t in transitions:
            extremes.append(t.new.extremes)
            changes.append((t.high, t.low, t.rounding))
            accuracy |= t.accuracy
        high, low, error = np.reshape(changes, (-1, 3)).T
        error = np.append(error, error[-1] if error.size else rounding(first))
        lowest, highest = np.array(extremes).T
        return cls(lowest, highest, high, 1 / low, error, frozenset(accuracy))

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know of the accuracy of these numbers."""
        notes = [note for kind, note in _NOTES.items() if kind in self.accuracy]
        if self.rounding.max() > 1e-2:
            notes.append("Q_k is so ill-conditioned that rounding leaves some checks little force.")
        return tuple(notes)

    @property
    def psi(self) -> Array:
        """The least psi_k that would do."""
        return np.maximum(self.growth - 1, 0.0)


class History:
    """Arrays over the K trials or the K + 1 iterates, in the variables that the solver used."""

    def __init__(self, trace: Trace, y: Array) -> None:
        self.parameters = trace.parameters
        scale = trace.parameters.x_scale
        self.records, last = list(trace), trace.last.x
        if scale is not None:
            y, last = y / scale, last / scale
            self.records = [
                replace(r, x=r.x / scale, step=r.step / scale, gradient=r.gradient * scale)
                for r in trace
            ]
        self.points = [*(r.x for r in self.records), last]
        self.columns = trace.scalars
        self.accepted = self.columns["accepted"].astype(bool)
        self.bounded = self.columns["bounded"].astype(bool)
        self.f = np.append(self.columns["f"], trace.last.f)
        self.distance = np.array([norm(x - y) for x in self.points])
        self.x_rounding = 4 * EPS * np.array([norm(x) + norm(y) for x in self.points])
        self.step_norm = np.array([norm(r.step) for r in self.records])
        self.gradient_norm = np.array([norm(r.gradient) for r in self.records])
        self.slope = np.array([r.gradient @ r.step for r in self.records])

        replay = Replay(trace.start, y.size)
        rows: list[tuple[float, ...]] = []
        squares = [replay.frame.square(self.points[0] - y)]

        def measured() -> Iterable[Transition]:
            transitions = replay.transitions(r.changes for r in trace)
            for record, x, t in zip(self.records, self.points[1:], transitions, strict=True):
                rows.append(self._model_terms(record, t.old))
                squares.append(t.new.square(x - y))
                yield t

        self.spectra = Spectra.of(replay.frame, measured())
        self.square_distance = np.array(squares)  # |x_k - y|^2 in the norm of Q_k
        terms = np.reshape(rows, (-1, 4)).T
        # s'Qs; |s| in the regularizer's norm; |grad m(s)| and |g| in its dual norm
        self.curvature, self.length, self.residual, self.dual_gradient = terms

    def _model_terms(self, record: Record, Q: AnyFrame) -> tuple[float, ...]:
        g, s, curvature = record.gradient, record.step, Q.square(record.step)
        if self.parameters.own_norm:
            assert isinstance(Q, Frame)
            g, s = Q.whiten_dual(g), Q.whiten(s)
        length = norm(s)
        mu = multiplier(length, record.sigma, self.parameters.power)
        Qs = s if self.parameters.own_norm else Q.times(s)
        return curvature, length, norm(g + Qs + mu * s), norm(g)
