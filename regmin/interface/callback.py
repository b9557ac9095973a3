"""SciPy's callback signatures: x, `intermediate_result`, or trust-constr's x and state."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from scipy.optimize import OptimizeResult

from ..core.model import Point
from ..objective.calls import Calls
from ..stopping.status import Status, Stop


def wrap_callback(
    callback: Callable[..., Any], calls: Calls
) -> Callable[[Point, int], Stop | None]:
    """Return a function that reports iterate number `nit`, and gives a `Stop` if asked to."""
    wants_result = wants_both = False
    with suppress(TypeError, ValueError):  # a built-in may have no signature
        parameters = inspect.signature(callback).parameters
        wants_result = set(parameters) == {"intermediate_result"}
        needed = (p for p in parameters.values() if p.default is p.empty)
        wants_both = (
            sum(p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) for p in needed) == 2
        )

    def state(point: Point, nit: int) -> OptimizeResult:
        return OptimizeResult(
            x=point.x.copy(), fun=point.f, jac=point.g.copy(), nit=nit, nfev=calls.nfev
        )

    def report(point: Point, nit: int) -> Stop | None:
        try:
            if wants_result:
                calls.as_user(callback, intermediate_result=state(point, nit))
            elif wants_both:
                if calls.as_user(callback, point.x.copy(), state(point, nit)):
                    return Stop(Status.CALLBACK, "`callback` returned True.")
            else:
                calls.as_user(callback, point.x.copy())
        except StopIteration:
            return Stop(Status.CALLBACK, "`callback` raised `StopIteration`.")
        return None

    return report
