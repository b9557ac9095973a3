"""The regularized step for a Hessian that is a matrix, definite or not.

The Newton step takes one Cholesky factorization. Any other is found by eigenvalues: of a small
matrix itself, and of a large one within a subspace that grows by solves with a shifted factor.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ...core.linalg import EPS, TINY, Array, Basis, norm, scattered
from ...core.secular import multiplier_for_length, solve_diagonal
from .factorization import Solve, factorize

_WHOLE = 100  # the largest order at which all of a dense matrix's eigenvalues are found
_MOST_VECTORS = 16
_ACCURACY = 1e-3  # of the fall in the model: what a step may leave to gain
_SINGULAR = 100 * EPS  # an eigenvalue below this share of the largest may be rounding error
_NEAR = 30.0  # a factor shifted by within this factor of the multiplier serves for it


class Subproblem:
    """Minimizes g's + s'Hs/2 + (sigma/r) |weights * s|^r."""

    def __init__(self, H: Any, g: Array, weights: Array, power: float, hint: float) -> None:
        self._given, self._g, self._weights, self._power = H, g / weights, weights, power
        self._solve: Solve | None = None  # with the scaled H, shifted by `_shift`
        self._shift, self._hint = 0.0, hint  # the latter is a shift that may make H definite
        if (solve := factorize(H)) is not None:
            self._solve = lambda b: weights * solve(weights * b)
        self._newton = None if self._solve is None else -self._solve(self._g)
        self._whole = isinstance(H, np.ndarray) and g.size <= _WHOLE
        self._basis: Basis | None = None
        self._spectrum: tuple[Array, Array] | None = None  # eigenvalues, and vectors by rows
        self._found = 0.0, self._newton  # a sigma, and its step

    @cached_property
    def _H(self) -> Any:
        """H in the variables whose plain norm is the weighted one."""
        H, scale = self._given, 1 / self._weights
        if isinstance(H, np.ndarray):
            scaled = H * scale
            scaled *= scale[:, None]
        else:
            scaled = H.copy()
            scaled.data *= scale[H.indices] * np.repeat(scale, np.diff(H.indptr))
        return scaled

    @property
    def enough_shift(self) -> float:
        """A shift that makes H definite with some margin, as far as is known."""
        return 0.0 if self._spectrum is None else max(-1.5 * self._spectrum[0][0], 0.0)

    @property
    def definite(self) -> bool:
        """Whether H is positive definite."""
        return self._newton is not None

    @cached_property
    def falling(self) -> Array | None:
        """A direction of negative curvature, if there is one."""
        if self.definite:
            return None
        values, vectors = self._eigenpairs()
        return vectors[0] / self._weights if values[0] < 0 else None

    def solve(self, b: Array, mu: float = 0.0) -> Array:
        """Solve with H + mu diag(weights)^2; roughly, if that is large or not definite."""
        b = b / self._weights
        if mu > _NEAR * self._shift or (self._whole and not self.definite):
            values, vectors = self._eigenpairs()
            return vectors @ b / np.abs(values + mu) @ vectors / self._weights
        return self._shifted_solver()(b) / self._weights

    def step(self, sigma: float) -> Array:
        """Return the minimizer. For sigma = 0, negative eigenvalues count as positive."""
        if sigma == self._found[0] and self._found[1] is not None:
            s = self._found[1]
        elif sigma:
            s = self._minimize(lambda c, d: solve_diagonal(c, d, sigma, self._power))
        else:
            s = (
                self._minimize(lambda c, d: -c / np.abs(d))
                if self._newton is None
                else self._newton
            )
        return s / self._weights

    def sigma_for(self, radius: float) -> float:
        """Return the least sigma whose step is no longer than `radius`."""
        if self._newton is not None and norm(self._newton) <= radius:
            return 0.0
        if not radius > 0:  # rounding has swallowed the step
            self._found = 1e300, np.zeros(self._g.size)
            return self._found[0]
        mu = 0.0

        def within(c: Array, d: Array) -> Array:
            nonlocal mu
            mu = multiplier_for_length(c, d, radius)
            return -c / (d + mu)

        s = self._minimize(within)
        hard = norm(s) < 0.9 * radius  # then negative curvature has to make up the length
        sigma = min(mu / np.float64(radius if hard else norm(s)) ** (self._power - 2), 1e300)
        self._found = float(sigma) if mu else 0.0, None if hard else s
        return self._found[0]

    def _minimize(self, solve: Callable[[Array, Array], Array]) -> Array:
        """Apply `solve` to the diagonalized model, widening the subspace until that is enough."""
        while True:
            values, vectors = self._eigenpairs()
            c = vectors @ self._g
            z = solve(c, values)
            s, square = z @ vectors, z.dot(z)
            if self._basis is None or len(values) >= _MOST_VECTORS or not square:
                return s
            mu = max(-z.dot(c + values * z) / square, 0.0)
            if len(values) % 4 == 0 and not self._shift / _NEAR <= mu <= self._shift * _NEAR:
                self._refactor(1.01 * mu)
            residual = self._g + self._H @ s + mu * s
            correction = self._shifted_solver()(residual)
            enough = residual.dot(correction) <= _ACCURACY * (values + mu).dot(z * z)
            if enough or not self._widen(correction):
                return s

    def _eigenpairs(self) -> tuple[Array, Array]:
        """Return those of H, or of its part in the subspace, with any at rounding level raised."""
        if self._spectrum is not None:
            return self._spectrum
        if self._whole:
            values, vectors, _ = lapack.dsyevd(self._H)
            vectors = vectors.T
        else:
            if self._basis is None:
                self._begin_subspace()
            assert self._basis is not None
            values, vectors = lapack.dsyevd(self._projected)[:2]
            vectors = vectors.T @ self._basis.rows
        size = max(-values[0], values[-1], TINY)
        least = EPS * EPS * size if self.definite else EPS * size
        if not values[0] > least:
            keep = (values < -_SINGULAR * size) & (not self.definite)
            values = np.where(keep, values, np.maximum(np.abs(values), least))
        self._spectrum = values, vectors
        return self._spectrum

    def _begin_subspace(self) -> None:
        self._basis, self._projected = Basis(self._g.size), np.empty((0, 0))
        solve = self._shifted_solver()
        self._widen(self._g)
        self._widen(solve(self._g))
        if not self.definite:  # inverse iteration finds curvature that g may have no part in
            v = scattered(self._g.size)
            for _ in range(_MOST_VECTORS // 4):
                for _ in range(2):
                    v = solve(v / norm(v))
                self._widen(v)

    def _widen(self, v: Array) -> bool:
        assert self._basis is not None
        size = len(self._projected)
        if self._basis.absorb(v).size == size:
            return False
        projected, rows = np.empty((size + 1, size + 1)), self._basis.rows
        projected[:size, :size] = self._projected
        projected[size] = projected[:, size] = rows @ (self._H @ rows[size])
        self._projected, self._spectrum = projected, None
        return True

    def _refactor(self, shift: float) -> bool:
        if (solve := factorize(self._H, shift)) is not None:
            self._solve, self._shift = solve, shift
        return solve is not None

    def _shifted_solver(self) -> Solve:
        """Return a solver with H + shift I; if need be, first find a small shift that will do."""
        if self._solve is None and not (self._hint and self._refactor(self._hint)):
            high = 2 * max(float(abs(self._H).sum(axis=1).max()), TINY)  # by Gershgorin's circles
            low = max(_SINGULAR * high, self._hint)
            if self._hint or not self._refactor(low):
                while high > 3 * low:
                    middle = math.sqrt(low) * math.sqrt(high)
                    low, high = (low, middle) if self._refactor(middle) else (middle, high)
            if self._solve is None and not self._refactor(high):  # it has overflowed
                self._solve = np.copy
        assert self._solve is not None
        return self._solve


def restricted(H: Any, i: Any) -> Any:
    """Return the rows and columns `i` of a dense or sparse matrix."""
    return H[i][:, i] if sparse.issparse(H) else H.take(i, axis=0).take(i, axis=1)
