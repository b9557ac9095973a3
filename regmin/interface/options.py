"""The arguments and options that every solver takes, checked."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from ..core.box import Box
from ..core.linalg import Array
from ..core.validation import choice, number, positive_per_variable, vector
from .bounds import read_bounds

_MAXITER = 15000  # L-BFGS-B's
_LINE_SEARCH_OPTIONS = {"c1", "c2", "maxls"}  # SciPy's; accepted, and without effect
_USER_FRAME = 6  # _warn_unknown <- read_problem <- solve <- solver <- minimize <- user


@dataclass(frozen=True)
class Problem:
    """What `minimize` was asked to do. `docs/reference.md` describes each option."""

    fun: Callable[..., Any]
    x0: Array
    args: tuple[Any, ...]
    jac: Callable[..., Any] | None
    box: Box | None
    callback: Callable[..., Any] | None
    gtol: float | None  # None for the default, scale-aware test
    norm: float
    ftol: float
    xrtol: float
    maxiter: float
    maxfun: float
    maxtime: float
    finite_diff: str | None
    eps: Array | None
    finite_diff_rel_step: Array | None
    workers: int | Callable[..., Any]
    x_scale: Array | None
    noise: float
    disp: bool
    return_all: bool
    trace: bool


def read_problem(given: Mapping[str, Any]) -> Problem:
    """Check a solver's arguments, which are `given` by name."""

    def optional(name: str, default: Any, finite: bool = True) -> Any:
        return default if given[name] is None else number(name, given[name], finite=finite)

    def per_variable(name: str) -> Array | None:
        return None if given[name] is None else positive_per_variable(name, given[name], x0.size)

    _warn_unknown(given["unknown"])
    constraints = given["constraints"]
    if constraints is not None and not (
        isinstance(constraints, list | tuple | dict) and not constraints
    ):
        raise ValueError(
            "regmin does not support `constraints`; use SLSQP or trust-constr for them."
        )
    for name in ("jac", "callback"):
        if given[name] is not None and not callable(given[name]):
            raise ValueError(
                f"`{name}` must be callable or None; scipy.optimize.minimize accepts other forms."
            )
    x0 = vector("x0", given["x0"])
    box = read_bounds(given["bounds"], x0.size)
    args, iprint = given["args"], given["iprint"]
    return Problem(
        fun=given["fun"],
        x0=x0 if box is None else box.project(x0),
        args=args if isinstance(args, tuple) else (args,),
        jac=given["jac"],
        box=box,
        callback=given["callback"],
        gtol=optional("gtol", optional("tol", None, False), False),
        norm=_read_norm(given["norm"]),
        ftol=optional("ftol", 0.0),
        xrtol=optional("xrtol", 0.0),
        maxiter=optional("maxiter", _MAXITER, False),
        maxfun=max(optional("maxfun", math.inf, False), 1),  # a result needs f(x0)
        maxtime=optional("maxtime", math.inf, False),
        finite_diff=choice("finite_diff", given["finite_diff"], (None, "2-point", "3-point", "cs")),
        eps=per_variable("eps"),
        finite_diff_rel_step=per_variable("finite_diff_rel_step"),
        workers=_read_workers(given["workers"]),
        x_scale=per_variable("x_scale"),
        noise=optional("noise", 0.0),
        disp=bool(
            given["disp"] if given["disp"] is not None else iprint is not None and iprint >= 0
        ),
        return_all=bool(given["return_all"]),
        trace=bool(given["trace"]),
    )


def _warn_unknown(unknown: Mapping[str, Any]) -> None:
    names = [k for k, v in unknown.items() if v is not None and k not in _LINE_SEARCH_OPTIONS]
    if names:
        message = f"Unknown solver options: {', '.join(names)}"
        warnings.warn(message, OptimizeWarning, stacklevel=_USER_FRAME)


def _read_norm(norm: Any) -> float:
    order = math.inf if norm is None else number("norm", norm, -math.inf, finite=False)
    if order == 0:
        raise ValueError("`norm` must not be 0; the usual orders are 1, 2 and inf.")
    return order


def _read_workers(workers: Any) -> int | Callable[..., Any]:
    if workers is None or callable(workers):
        return 1 if workers is None else workers
    if isinstance(workers, int | np.integer) and (workers >= 1 or workers == -1):
        return int(workers)
    raise ValueError(
        f"`workers` must be a process count, -1 for all, or a map-like callable; got {workers!r}."
    )
