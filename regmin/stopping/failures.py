"""The ways in which a run fails, each with what was measured and what to try."""

import math

from ..core.linalg import largest
from ..core.model import Point, Trial
from .status import Status, Stop


def not_finite(point: Point) -> Stop:
    """f or its gradient is NaN or infinite at the start."""
    if math.isfinite(point.f):
        message = "The gradient is NaN or infinite at x0. Check `jac`, and start where f is smooth."
    else:
        message = (
            f"The objective is {point.f} at x0. Check the data for missing (NaN) values, and "
            "start inside the objective's domain."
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


def wrong_gradient(by_gradient: float, by_values: float) -> Stop:
    """Two measures of the same slope are apart."""
    return Stop(
        Status.WRONG_GRADIENT,
        "The gradient disagrees with the objective: along a short step `jac` predicts a change "
        f"of {by_gradient:.3g}, but the values give {by_values:.3g}, over 10% apart. Check the "
        "gradient with scipy.optimize.check_grad, or leave `jac` out.",
    )


def flat(f: float, noise: float) -> Stop:
    """Differences show nothing."""
    return Stop(
        Status.STALLED,
        f"The finite differences vanished: around x, f = {f:.6g} changes by little more than its "
        f"noise, {noise:.2g}. Start elsewhere, supply `jac`, or leave `eps` and "
        "`finite_diff_rel_step` unset.",
    )


def worse_than_start(f: float, f0: float) -> Stop:
    """Algorithm 2 took steps that were too long."""
    return Stop(
        Status.STALLED,
        f"The run settled at f = {f:.6g}, above f(x0) = {f0:.6g}. Enlarge the metric, or pass "
        "`lipschitz`.",
    )


def stalled(trial: Trial | None, blocked: bool, gradient_norm: float, gtol: float) -> Stop:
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
