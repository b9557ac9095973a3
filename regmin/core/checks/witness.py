"""The search for proof, among the points that a run saw, that f is not pseudoconvex."""

import numpy as np

from ..linalg import EPS, norm
from ..trace import Trace
from .report import Check
from .target import Target, f_margins

_MOST_CANDIDATES = 200
PSEUDOCONVEX = "f(z) < f(x_k) implies g_k'(z - x_k) <= 0"
CONVEX = "f(z) >= f(x_k) + g_k'(z - x_k)"


def witness_checks(trace: Trace, target: Target, convex: bool) -> list[Check]:
    """Try y and an even sample of the trial points as z, against each iterate."""
    sample = trace[:: 1 + len(trace) // _MOST_CANDIDATES]
    sample = [r for r in sample if np.isfinite(r.f_trial)]
    Z = np.array([target.y, *(r.x + r.step for r in sample)])
    values = np.array([target.f, *(r.f_trial for r in sample)])
    sizes, share = np.linalg.norm(Z, axis=1), 1e-8 if trace.exact_gradient else 1e-3
    uphill, below_tangent = np.zeros((2, len(trace)))
    for k, (record, margin) in enumerate(zip(trace, f_margins(trace), strict=True)):
        offsets = Z - record.x
        lengths = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
        error = norm(record.gradient) * (share * lengths + 100 * EPS * sizes)
        slopes = offsets @ record.gradient - error
        lower = values < record.f - margin
        uphill[k] = slopes[lower].max(initial=0.0)
        below_tangent[k] = (record.f + slopes - margin - values)[lower].max(initial=0.0)
    checks = [Check.at_most(PSEUDOCONVEX, uphill, 0.0)]
    return [*checks, Check.at_most(CONVEX, below_tangent, 0.0)] if convex else checks
