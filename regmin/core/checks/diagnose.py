"""Every check at once, with a verdict in words."""

import math
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..linalg import Array
from ..validation import number
from .condition1 import Condition1Report, condition1_report
from .fejer import FejerReport, fejer_report
from .history import History, trace_of
from .lemmas import rate_bound, record_checks, step_checks
from .plot import draw
from .report import Check, Report, from_log
from .target import f_margins, read_target
from .witness import PSEUDOCONVEX, witness_checks

_USEFUL_RADIUS = 100.0  # times the distances seen


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Report):
    """The result of `diagnose`, for K trials.

    Attributes
    ----------
    ok : bool
        Whether every inequality held, no bound was active and no witness was found.
    violation : object or None
        The earliest failure, with `iteration`, `inequality` and `size`.
    verdict : str
        What the run shows, and what it cannot.
    condition1 : Condition1Report
    fejer : FejerReport
    f : ndarray, shape (K + 1,)
        The objective at each iterate.
    sigma : ndarray, shape (K,)
    rate_bound : ndarray, shape (K + 1,)
        Proposition 3's bound on `f`; empty unless f was stated to be convex.
    notes : tuple of str
        What was assumed, bounded or left out.

    Examples
    --------
    >>> import regmin
    >>> from scipy.optimize import minimize
    >>> result = minimize(lambda x: x @ x, [3, 4], method=regmin.arc, options={"trace": True})
    >>> regmin.diagnose(result).fejer.monotone
    True
    """

    condition1: Condition1Report
    fejer: FejerReport
    f: Array
    sigma: Array
    rate_bound: Array

    @property
    def verdict(self) -> str:
        if self.ok:
            return self._consistent()
        failed = {c.inequality: c.violation for c in self.checks if c.violation}
        if witness := failed.get(PSEUDOCONVEX):
            return (
                f"f is not pseudoconvex: at iteration {witness.iteration} the gradient points "
                "towards a lower point. The theorem does not apply, whether or not the run "
                "found a minimizer."
            )
        return f"The theorem does not cover this run: the check '{self.violation}'."

    def _consistent(self) -> str:
        distance, log_radius = self.fejer.distance, self.fejer.log_radius
        useful = not distance.any() or log_radius <= math.log(_USEFUL_RADIUS * distance.max())
        remark = (
            ""
            if useful
            else ", too large to say much: a smaller `psi` or `metric_budget` tightens it"
        )
        return (
            "The run is consistent with the theorem's hypotheses, which a finite run can refute "
            f"but not prove. The iterates stayed within {distance.max():.3g} of y, and within "
            f"{distance[-1 - distance.size // 4 :].max():.3g} over the last quarter of the run. "
            f"Theorem 1's radius for it is {from_log(log_radius)}{remark}."
        )

    def plot(self) -> Any:
        """Draw the objective, the distance to y with its bound, sigma, and the metric's growth.

        Returns
        -------
        matplotlib.figure.Figure
            This needs matplotlib, which regmin's ``plot`` extra installs.
        """
        return draw(self.f, self.rate_bound, self.sigma, self.condition1, self.fejer)

    def _figures(self) -> dict[str, Any]:
        return self.condition1._figures() | self.fejer._figures()

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n\n{textwrap.fill(self.verdict, 88)}"


def diagnose(
    result: Any, y: ArrayLike | None = None, *, convex: bool = False, f_min: float | None = None
) -> Diagnosis:
    """Check a traced run against the hypotheses and the bounds of the convergence theorem.

    This runs `check_condition1` and `check_fejer`; checks each step's tau test and acceptance,
    the two decrease bounds, the bound on the norm of Q_k and the gradient-step bound; and looks
    for a witness that f is not pseudoconvex.

    Parameters
    ----------
    result : OptimizeResult
        From a regmin solver with ``options={"trace": True}``.
    y : array_like, shape (n,), optional
        As for `check_fejer`.
    convex : bool, optional
        State that f is convex, to check that too, and the O(1/k) bound of Proposition 3.
    f_min : float, optional
        The minimum of f, which that bound needs.

    Returns
    -------
    Diagnosis

    Notes
    -----
    Rounding is allowed for as in `check_fejer`; a fall in f may also be short by three times
    the resolution that the solver recorded for it.

    Examples
    --------
    >>> import regmin
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> result = minimize(rosen, [-1.2, 1], jac=rosen_der, method=regmin.arc,
    ...                   options={"trace": True})
    >>> report = regmin.diagnose(result)
    >>> report.ok, report.verdict[:21]
    (False, 'f is not pseudoconvex')
    """
    trace = trace_of(result)
    if bool(convex) != (f_min is not None):
        raise ValueError(
            "The O(1/k) bound needs both `convex=True` and `f_min`; give both or neither."
        )
    with np.errstate(all="ignore"):
        target = read_target(trace, y)
        h = History(trace, target.y)
        condition1, fejer = condition1_report(h.spectra, trace), fejer_report(trace, target, h)
        checks = [*record_checks(h), *condition1.checks, *step_checks(h, condition1.psi_allowed)]
        checks += [*witness_checks(trace, target, convex), *fejer.checks]
        bound = np.empty(0)
        if convex:
            margin = f_margins(trace).max(initial=0.0)
            bound = rate_bound(h, target.f, fejer.log_radius)
            checks += [
                Check.at_most("f(x_k) >= f_min", number("f_min", f_min, -math.inf), h.f, margin),
                Check.at_most("O(1/k) bound (Proposition 3)", h.f, bound, margin),
            ]
    notes = fejer.notes
    if not trace.exact_gradient:
        notes += ("The gradients are finite differences; the theorem speaks of exact ones.",)
    return Diagnosis(tuple(checks), notes, condition1, fejer, h.f, h.columns["sigma"], bound)
