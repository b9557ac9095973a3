"""Forms in which a metric hands over H = inv(Q) without building an n-by-n matrix."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .linalg import Array
from .pairs import Pairs


@dataclass(frozen=True)
class LowRankInverse:
    """H = diag(seed) + rows' core rows."""

    seed: Array
    rows: Array
    core: Array

    def apply(self, v: Array) -> Array:
        return self.seed * v + (v @ self.rows.T) @ self.core @ self.rows

    def diagonal(self) -> Array:
        return self.seed + np.einsum("ij,ij->j", self.core @ self.rows, self.rows)


@dataclass(frozen=True)
class SolvedInverse:
    """H = diag(scale) inv(Q) diag(scale) for an operator Q, applied by conjugate gradients."""

    Q: LinearOperator
    scale: Array

    def apply(self, v: Array) -> Array:
        solutions = [self._solve(row * self.scale) for row in np.atleast_2d(v)]
        return np.reshape(solutions, v.shape) * self.scale

    def diagonal(self) -> Array:
        n = self.scale.size
        return np.array([self.apply(np.eye(1, n, i)[0])[i] for i in range(n)])

    def _solve(self, b: Array) -> Array:
        # The name of cg's tolerance differs between SciPy versions, so refine the default's.
        x = np.zeros_like(b)
        for _ in range(3):
            x += cg(self.Q, b - self.Q.matvec(x), atol=0.0)[0]
        return x


#: A 1-D array is a diagonal. The other forms multiply a vector, or each row, in ``apply``.
Inverse: TypeAlias = Array | LowRankInverse | SolvedInverse | Pairs
