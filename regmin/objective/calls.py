"""Calls of the user's functions: copied, converted, counted, limited and spread over workers."""

import itertools
import math
import multiprocessing
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.linalg import EPS, Array
from .problem import Problem

_BATCH_ENTRIES = 20_000_000  # of x, in all the points that wait for workers at one time


class BudgetSpent(Exception):
    """Raised in place of a call of the objective that `maxfun` or `maxtime` does not allow."""


class Calls:
    """The user's `fun` and `jac`. Worker processes live until `cleanup` is closed."""

    def __init__(self, problem: Problem, cleanup: ExitStack) -> None:
        self._problem, self._cleanup = problem, cleanup
        self._workers = problem.workers
        # The solver silences its own overflows; the user's code keeps the user's settings.
        self._settings: Any = np.geterr()
        self._fun = self.as_user(problem.fun)
        self._jac = problem.jac and self.as_user(problem.jac)
        self._started = time.monotonic()
        self.nfev = self.njev = 0
        self.precision = EPS  # of the type that `fun` returns

    @property
    def seconds(self) -> float:
        """The time since the run began."""
        return time.monotonic() - self._started

    def as_user(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Return `function`, run under the caller's floating-point error settings."""
        return np.errstate(**self._settings)(lambda *a, **k: function(*a, **k))

    def value(self, x: Array) -> float:
        """Return f(x)."""
        self._reserve(1)
        self.nfev += 1
        value = self._fun(x.copy(), *self._problem.args)
        return float(value) if isinstance(value, float) else self._scalar(value, False).real

    def gradient(self, x: Array) -> Array:
        """Return the user's gradient at x."""
        assert self._jac is not None
        self.njev += 1
        given = _as_array(self._jac(x.copy(), *self._problem.args))
        if given.shape != x.shape and not (given.size == x.size == max(given.shape, default=1)):
            raise ValueError(f"`jac` must return a gradient of shape {x.shape}; got {given.shape}.")
        if given.dtype.kind not in "fiubO" or (given.dtype == object and None in given):
            raise ValueError(f"`jac` must return a gradient of real numbers; got {given!r}.")
        return given.astype(float).ravel()

    def values(self, points: Iterable[Any], count: int, imaginary: bool = False) -> Array:
        """Return f, or its imaginary part, at `count` points, which `fun` may overwrite."""
        self._reserve(count)
        task = _Task(self._problem.fun, self._problem.args)
        batch_size = 1 if self._workers == 1 else max(64, _BATCH_ENTRIES // self._problem.x0.size)
        remaining, results = iter(points), []
        while batch := list(itertools.islice(remaining, batch_size)):
            self._reserve(len(batch))
            self.nfev += len(batch)
            with np.errstate(**self._settings):
                outcomes = list(self._map()(task, batch))
            if len(outcomes) != len(batch):
                raise ValueError("`workers` must return one result for each point, as `map` does.")
            for outcome in outcomes:
                value = outcome.result() if hasattr(outcome, "result") else outcome  # a future
                if isinstance(value, StopIteration):
                    raise value
                results.append(self._scalar(value, imaginary))
        return np.imag(results) if imaginary else np.real(results)

    def _map(self) -> Callable[..., Any]:
        if self._workers == 1:
            return map
        if not callable(self._workers):
            pool = multiprocessing.Pool(None if self._workers == -1 else self._workers)
            self._workers = self._cleanup.enter_context(pool).map
        return self._workers

    def _reserve(self, count: int) -> None:
        problem = self._problem
        if self.nfev + count > problem.maxfun:
            raise BudgetSpent(
                f"Maximum number of function evaluations has been reached ({self.nfev} made, "
                f"{count} more needed, maxfun = {problem.maxfun:g}). Raise `maxfun`"
            )
        if problem.maxtime < math.inf and self.nfev and self.seconds >= problem.maxtime:
            raise BudgetSpent(
                f"Maximum time has been exceeded ({self.seconds:.3g} s, maxtime = "
                f"{problem.maxtime:g}). Raise `maxtime`"
            )

    def _scalar(self, value: Any, imaginary: bool) -> complex:
        try:
            if isinstance(value, tuple) and len(value) > 1:
                raise TypeError("it returned a tuple; pass jac=True if that holds the gradient")
            array = _as_array(value)
            if array.dtype.kind not in "fiubcO":
                raise TypeError(f"it returned {value!r}")
            scalar = complex(array.item())
        except (TypeError, ValueError) as error:
            raise ValueError(
                "The user-provided objective function must return a scalar value."
            ) from error
        if imaginary and array.dtype.kind != "c" and math.isfinite(scalar.real):
            raise ValueError(
                "`finite_diff='cs'` needs an objective that carries complex input through to its "
                "result, but it returned a real number. Use another scheme."
            )
        if not imaginary and scalar.imag:
            return complex(math.nan)  # outside the objective's real domain
        if array.dtype.kind == "f":
            self.precision = max(self.precision, float(np.finfo(array.dtype).eps))
        return scalar


def value_at(problem: Problem, x: Array) -> float:
    """Return f(x) outside any run."""
    if problem.box is not None and not problem.box.holds(x):
        raise ValueError("`y` must lie within the run's bounds.")
    return Calls(problem, ExitStack()).value(x)


@dataclass(frozen=True)
class _Task:
    """One call of the objective, in a form that can be sent to another process."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]

    def __call__(self, x: Any) -> Any:
        try:
            value = self.fun(x, *self.args)
        except StopIteration as stop:  # `map` would take it for the end of its input
            return stop
        # The objective may reuse an output array, or return a tensor that cannot be sent back.
        return _as_array(value).copy() if hasattr(value, "shape") else value


def _as_array(value: Any) -> Any:
    """Convert to an array; a PyTorch tensor has to leave its graph and its device first."""
    return np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
