"""`result.hess_inv`, for code written for BFGS or for L-BFGS-B, and its return as `hess_inv0`.

Pickles of the two classes are a stored format: keep their module, their names and their state.
"""

from typing import Any

import numpy as np
from scipy.optimize import LbfgsInvHessProduct
from scipy.sparse.linalg import LinearOperator

from ..core.inverse import Inverse, LowRankInverse, SolvedInverse
from ..core.linalg import Array
from ..core.pairs import Pairs
from ..core.validation import symmetric

DENSE_LIMIT = 150  # the largest n at which a dense matrix is the default
_ROUNDING = 1e-10  # how negative an eigenvalue may be, after scaling to a unit diagonal


class InverseHessianArray(np.ndarray):
    """An ndarray that also answers to the methods of L-BFGS-B's operator."""

    def todense(self) -> Array:
        """Return a plain array."""
        return np.array(self)

    def matvec(self, v: Any) -> Array:
        """Return the product with a vector or a matrix."""
        return np.asarray(self) @ v

    matmat = rmatvec = rmatmat = __call__ = matvec

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)  # what is computed from it is not an inverse Hessian
        return plain[()] if plain.ndim == 0 else plain


class InverseHessianOperator(LinearOperator):
    """A `LinearOperator` that also works as an array, which it builds only when it has to."""

    def __init__(self, form: LowRankInverse | SolvedInverse | Pairs, n: int) -> None:
        super().__init__(np.dtype(float), (n, n))
        self.form = form

    def todense(self) -> Array:
        """Return a plain array."""
        dense = self.form.apply(np.eye(self.shape[0]))
        return 0.5 * (dense + dense.T)

    def diagonal(self) -> Array:
        """Return the diagonal, without building the matrix."""
        return self.form.diagonal()

    def copy(self) -> Array:
        """Return a plain array, which may be changed."""
        return self.todense()

    def _matmat(self, X: Any) -> Array:
        return self.form.apply(np.asarray(X, dtype=float).T).T

    def _adjoint(self) -> "InverseHessianOperator":
        return self

    _transpose = _adjoint

    def __len__(self) -> int:
        return int(self.shape[0])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.asarray(self.todense(), dtype=dtype)

    def __getitem__(self, index: Any) -> Any:
        return self.todense()[index]

    def __iter__(self) -> Any:
        return iter(self.todense())

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return self.shape[0] ** 2 if name == "size" else getattr(self.todense(), name)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        if ufunc is np.matmul and method == "__call__" and inputs[1] is self and not kwargs:
            return self.dot(np.asarray(inputs[0]).T).T
        arrays = (np.asarray(v) if isinstance(v, InverseHessianOperator) else v for v in inputs)
        return getattr(ufunc, method)(*arrays, **kwargs)

    # Arithmetic gives an array, as with BFGS, but `H * v` and `H @ v` are L-BFGS-B's products.
    def __mul__(self, other: Any) -> Any:
        return (
            self.todense() * other
            if isinstance(other, int | float | np.number)
            else self.dot(other)
        )

    def __rmul__(self, other: Any) -> Any:
        return other * self.todense()

    def __rmatmul__(self, other: Any) -> Any:
        return np.matmul(other, self)

    def __truediv__(self, other: Any) -> Any:
        return self.todense() / other

    def __add__(self, other: Any) -> Any:
        return (
            super().__add__(other) if isinstance(other, LinearOperator) else self.todense() + other
        )

    __radd__ = __add__

    def __neg__(self) -> Any:
        return -self.todense()

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return other - self.todense()

    def __getstate__(self) -> dict[str, Any]:
        form = self.form
        if isinstance(form, Pairs):
            kind, data = "pairs", (form.seed, *form.oldest_first(), form.memory)
        else:
            kind, data = (
                "low rank" if isinstance(form, LowRankInverse) else "solved",
                (*vars(form).values(),),
            )
        return {"format": 1, "n": self.shape[0], "kind": kind, "data": data}

    def __setstate__(self, state: dict[str, Any]) -> None:
        builders: Any = {"pairs": Pairs.of, "low rank": LowRankInverse, "solved": SolvedInverse}
        InverseHessianOperator.__init__(self, builders[state["kind"]](*state["data"]), state["n"])


def as_hess_inv(inverse: Inverse, n: int) -> InverseHessianArray | InverseHessianOperator:
    """Return an array where that is small or already built, and otherwise an operator."""
    if isinstance(inverse, np.ndarray):
        if inverse.ndim == 2:
            return (0.5 * (inverse + inverse.T)).view(InverseHessianArray)
        inverse = LowRankInverse(inverse, np.empty((0, n)), np.empty((0, 0)))
    operator = InverseHessianOperator(inverse, n)
    if n > DENSE_LIMIT or isinstance(inverse, Pairs | SolvedInverse):
        return operator
    return operator.todense().view(InverseHessianArray)


def read_hess_inv0(given: Any, n: int) -> Array | Pairs:
    """Return pairs, a positive diagonal (1-D), or a factor J (2-D) of the matrix JJ'."""
    if isinstance(given, LinearOperator) and given.shape != (n, n):
        raise ValueError(f"`hess_inv0` must have shape ({n}, {n}); got {given.shape}.")
    if isinstance(given, LbfgsInvHessProduct):
        return Pairs.of(np.ones(n), given.sk, given.yk, max(len(given.sk), 1))
    if isinstance(given, InverseHessianOperator):
        return given.form if isinstance(given.form, Pairs) else given.diagonal()
    matrix = symmetric("hess_inv0", given, n)
    diagonal = np.diag(matrix) if matrix.ndim == 2 else np.full(n, matrix)
    if (diagonal > 0).all():
        if matrix.ndim < 2:
            return diagonal
        # A result's own matrix can be too ill-conditioned for Cholesky's method.
        scale = np.sqrt(diagonal)
        values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
        if values[0] > -_ROUNDING:
            return scale[:, None] * vectors * np.sqrt(np.maximum(values, 1e-16))
    raise ValueError("`hess_inv0` must be positive definite; pass an earlier result's `hess_inv`.")
