"""The verdicts in words, each with what was measured and what to try."""

import math

from ..core.linalg import largest
from ..core.model import Point, Trial
from ..objective.objective import Objective
from .decision import Action
from .evidence import Evidence
from .status import Status, Stop
from .tolerances import Convergence


def verdict(
    action: Action, evidence: Evidence, objective: Objective, convergence: Convergence
) -> Stop:
    """Put a final action of `decide` into words."""
    point = objective.current
    if action is Action.SUCCEED:
        return _success(evidence, objective, convergence)
    if action is Action.UNBOUNDED:
        return unbounded(point)
    if action is Action.WRONG_GRADIENT:
        return _wrong_gradient(evidence.line.slope, evidence.line.slope_by_values)
    if action is Action.BLIND:
        return _blind(point.f, objective.noise.at(point.f))
    return _stalled(evidence.trial, objective.met_edge, convergence.gradient_norm, convergence.gtol)


def converged(evidence: str, remarks: str = "") -> Stop:
    """Return a success, in the words that callers of SciPy look for."""
    return Stop(Status.CONVERGED, f"Optimization terminated successfully: {evidence}.{remarks}")


def _success(evidence: Evidence, objective: Objective, convergence: Convergence) -> Stop:
    point = objective.current
    if point.f > objective.first.f:  # Algorithm 2 took steps that were too long
        return Stop(
            Status.STALLED,
            f"The run settled at f = {point.f:.6g}, above f(x0) = {objective.first.f:.6g}. "
            "Enlarge the metric, or pass `lipschitz`.",
        )
    remarks = ""
    if evidence.finding.flat:
        remarks += (
            " f is flat, or all but flat, in some direction: x may be one of a whole set of "
            "minimizers, or the infimum not attained. regmin.check_minimum tells more."
        )
    if objective.fall <= objective.resolution(point.f):
        remarks += " The run never moved from x0, as far as the values of f can tell."
    if evidence.converged and evidence.met is not None:
        return converged(evidence.met.evidence, remarks)
    reason = (
        "is within its own error"
        if evidence.in_noise
        else f"cannot lower f by its resolution, {objective.resolution(point.f):.2g}"
    )
    gradient = f"the gradient, of norm {convergence.gradient_norm:.2g}"
    return converged(f"x is as accurate as the objective allows, as {gradient}, {reason}", remarks)


def not_finite(objective: Objective) -> Stop:
    """f or its gradient is NaN or infinite at the start."""
    f = objective.first.f
    if math.isfinite(f):
        message = "The gradient is NaN or infinite at x0. Check `jac`, and start where f is smooth."
    else:
        message = (
            f"The objective is {objective.calls.f_reader.refused or f} at x0. Check the data for "
            "missing (NaN or masked) values, and start inside the objective's domain."
        )
    return Stop(Status.NOT_FINITE, message)


def over_budget(reason: str, gradient_norm: float, gtol: float) -> Stop:
    """A limit was reached; `reason` ends with the option to raise."""
    message = f"{reason}, or go on from `x`."
    if not math.isnan(gradient_norm):
        message += f" The gradient norm is {gradient_norm:.2g}; the tolerance is {gtol:g}."
    return Stop(Status.BUDGET, message)


def unbounded(point: Point) -> Stop:
    """The run goes off without limit."""
    return Stop(
        Status.UNBOUNDED,
        f"The objective seems to be unbounded below: f = {point.f:.3g} and still falling, with x "
        f"as large as {largest(point.x):.3g}. Check its sign, or add `bounds` or a penalty.",
    )


def _wrong_gradient(by_gradient: float, by_values: float) -> Stop:
    """Two measures of the same slope are apart."""
    return Stop(
        Status.WRONG_GRADIENT,
        "The gradient disagrees with the objective: along a short step `jac` predicts a change "
        f"of {by_gradient:.3g}, but the values give {by_values:.3g}, over 10% apart. Check the "
        "gradient with scipy.optimize.check_grad, or leave `jac` out.",
    )


def _blind(f: float, noise: float) -> Stop:
    """Differences show nothing."""
    return Stop(
        Status.STALLED,
        f"The finite differences vanished: around x, f = {f:.6g} changes by little more than its "
        f"noise, {noise:.2g}. Start elsewhere, supply `jac`, or leave `eps` and "
        "`finite_diff_rel_step` unset.",
    )


def _stalled(trial: Trial | None, blocked: bool, gradient_norm: float, gtol: float) -> Stop:
    """There is no progress, for no known reason but that non-finite values `blocked` it."""
    if blocked:
        advice = "f is NaN or infinite just beyond x: pass `bounds`, or change the variables."
    elif trial and not trial.accepted and largest(trial.step.s) > 1e-6 * largest(trial.point.x) > 0:
        advice = "The step does not shorten: let `sigma` adapt, or enlarge the metric."
    else:
        advice = "Check the gradient, and that f is smooth here, or set `x_scale` or `noise`."
    return Stop(
        Status.STALLED,
        "No step makes progress, and nothing shows that x is stationary (gradient norm "
        f"{gradient_norm:.2g}, tolerance {gtol:g}). {advice}",
    )
