"""The user's second derivatives in SciPy's forms: counted, checked and, if wrong, dropped."""

import math
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from ..core.linalg import Array, all_finite, largest, norm, scattered
from ..core.model import Curvature, Point, Product
from ..core.validation import choice, require_dense
from .objective import Objective
from .products import gradient_change
from .values import Reader, as_array

_SCHEMES = {"2-point": 1e-6, "3-point": 1e-4, "cs": 1e-20}  # the share of the extent to step by
_ROUNDING, _ASYMMETRY = 1e-13, 1e-4  # relative; a Hessian found by differences lies between
_WRONG = 0.3  # the relative error of a product that is plainly wrong


class Hessian:
    """Gives a dense or sparse matrix, or a function that multiplies by it.

    Once `hess` is found wanting, `at` gives None, and `complaint` says why.
    """

    def __init__(self, objective: Objective, hess: Any, hessp: Any) -> None:
        self._objective, self._n = objective, objective.problem.x0.size
        self._name, self._function = ("hessp", hessp) if hess is None else ("hess", hess)
        self._scheme, self._strategy = "2-point", None
        if isinstance(hess, str):
            self._scheme, self._function = choice("hess", hess, tuple(_SCHEMES)), None
        elif isinstance(hess, HessianUpdateStrategy):
            require_dense("hess", self._n)
            self._strategy, self._function = deepcopy(hess), None
            self._strategy.initialize(self._n, "hess")
        elif not (self._function is None or callable(self._function)):
            raise ValueError(
                f"`{self._name}` must be callable; `hess` may also be a HessianUpdateStrategy, or "
                f"one of {', '.join(map(repr, _SCHEMES))}. Got {self._function!r}."
            )
        self.given = self._function is not None
        self.count, self.complaint, self.usable = 0, "", True
        self._last: Point | None = None
        self._reader = Reader()

    @cached_property
    def _vector(self) -> Array:
        return scattered(self._n)

    def at(self, point: Point) -> Curvature | None:
        """Return the Hessian at an accepted point."""
        if not self.usable:
            return None
        if self._strategy is not None:
            last, self._last = self._last, point
            if last is not None and (point.g != last.g).any():
                self._strategy.update(point.x - last.x, point.g - last.g)
            return np.array(self._strategy.get_matrix())
        if not self.given:
            return lambda v: self._by_differences(point, v, self._scheme)
        if self._name == "hessp":
            return lambda v: self._product(self._call(point.x.copy(), v.copy()))
        return self._read(self._call(point.x.copy()))

    def verify(self, point: Point, multiply: Product, v: Array | None = None) -> bool:
        """Set a product with v, or with any vector, against `jac`; drop a refuted Hessian."""
        move, box = (
            self._objective.scales.move(point.x, _SCHEMES["3-point"]),
            self._objective.problem.box,
        )
        v = self._vector * move if v is None else v
        if box is not None:  # no difference can be taken in a variable that has no room
            v = v * (box.upper - box.lower > 10 * move)
        product = multiply(v) * move  # in units of f, so that no variable's own units rule
        # The second try is less troubled by noise, and moves no variable beyond its own scale.
        for scheme, within in (("2-point", None), ("3-point", move)):
            true = self._by_differences(point, v, scheme, within) * move
            if not norm(true - product) > _WRONG * max(norm(true), norm(product)):
                return True
        self._drop("disagrees with differences of `jac`")
        return False

    def _call(self, *arguments: Array) -> Any:
        self.count += 1
        problem = self._objective.problem
        try:
            return self._objective.calls.as_user(self._function, *arguments, *problem.args)
        except problem.reject:
            return math.nan if self._name == "hess" else np.full(self._n, math.nan)

    def _read(self, given: Any) -> Curvature | None:
        n, operator = self._n, isinstance(given, LinearOperator)
        if given is math.nan:
            self._drop("is not defined at an iterate")
            return None
        matrix = given if operator or sparse.issparse(given) else as_array(given)
        if n == 1 and not operator and math.prod(matrix.shape) == 1:
            matrix = matrix.reshape(1, 1)
        if matrix.shape != (n, n) or (not operator and matrix.dtype.kind not in "fiubO"):
            raise ValueError(
                f"`hess` must return a real matrix of shape ({n}, {n}); got shape {matrix.shape} "
                f"and type {matrix.dtype}. For a diagonal, return scipy.sparse.diags of it."
            )
        if operator:
            return lambda v: self._product(self._objective.calls.as_user(given.matvec, v.copy()))
        if sparse.issparse(matrix):
            matrix = sparse.csr_matrix(matrix, dtype=float, copy=True)
        else:
            matrix = matrix.astype(float)
        v = self._vector
        right, left = matrix @ v, v @ matrix
        if not all_finite(right):
            self._drop("is not finite at an iterate")
            return None
        if (apart := largest(right - left)) > _ROUNDING * largest(right):
            if apart > _ASYMMETRY * largest(abs(matrix) @ np.abs(v)):
                self.complaint = "`hess` is not symmetric, so its symmetric part was used."
            matrix = (matrix + matrix.T) * 0.5
        return matrix

    def _product(self, given: Any) -> Array:
        product = self._reader.vector(given, self._n, f"`{self._name}` must give a product")
        if not all_finite(product):
            self._drop("gave a product that is not finite")
        return product

    def _drop(self, fault: str) -> None:
        self.usable = False
        self.complaint = f"`{self._name}` {fault}, so the run went on without it. Check it."

    def _by_differences(
        self, point: Point, v: Array, scheme: str, within: Array | None = None
    ) -> Array:
        objective, problem, peak = self._objective, self._objective.problem, largest(v)
        if not peak:
            return v
        unit = v / peak
        move = (
            objective.scales.move(point.x, _SCHEMES[scheme]) if problem.eps is None else problem.eps
        )
        d = objective.allowed(unit * (np.abs(unit).dot(move) / unit.dot(unit)))
        if within is not None:
            d /= max(largest(d / within), 1.0)
        if scheme == "cs":
            change = self._imaginary_gradient(point.x + 1j * d)
        else:
            change = gradient_change(objective, point, d, values=False)
        if scheme == "3-point":
            change = 0.5 * (change - gradient_change(objective, point, -d, values=False))
        return change * (peak / largest(d))

    def _imaginary_gradient(self, x: Any) -> Array:
        calls, problem = self._objective.calls, self._objective.problem
        calls.njev += 1
        gradient = as_array(calls.as_user(problem.jac, x, *problem.args))
        if gradient.dtype.kind != "c":
            raise ValueError(
                "`hess='cs'` needs a `jac` that carries complex input through to its result, but "
                "it returned real numbers. Use another scheme."
            )
        return gradient.imag.ravel()
