"""SciPy's two callback signatures."""

import inspect
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from ..core.model import Point
from ..objective.calls import Calls
from ..stopping.status import Status, Stop


def wrap_callback(
    callback: Callable[..., Any], calls: Calls
) -> Callable[[Point, int], Stop | None]:
    """Return a function that reports iterate number `nit`, and gives a `Stop` if asked to."""
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # a built-in without a signature
        wants_result = False

    def report(point: Point, nit: int) -> Stop | None:
        try:
            if wants_result:
                result = OptimizeResult(
                    x=point.x.copy(), fun=point.f, jac=point.g.copy(), nit=nit, nfev=calls.nfev
                )
                calls.as_user(callback, intermediate_result=result)
            else:
                calls.as_user(callback, point.x.copy())
        except StopIteration:
            return Stop(Status.CALLBACK, "`callback` raised `StopIteration`.")
        return None

    return report
