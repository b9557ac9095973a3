"""Cholesky factorizations, which also tell whether a matrix is positive definite."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ...core.linalg import Array

Solve: TypeAlias = Callable[[Array], Array]

_NARROW = 20  # a band or an envelope of at most this many times the entries is filled in whole
_WIDEST_FRONT = 2000  # rows that elimination may have open at once; time goes with the cube


def too_dear(H: Any) -> bool:
    """Tell whether a sparse matrix would fill in too much to be factorized."""
    return (
        H.shape[0] > _WIDEST_FRONT
        and _bandwidth(H) > _WIDEST_FRONT
        and _ordered(H)[1].max() > _WIDEST_FRONT
    )


def factorize(H: Any, shift: float = 0.0) -> Solve | None:
    """Return a solver with H + shift I, or None unless that is positive definite."""
    n = H.shape[0]
    if isinstance(H, np.ndarray):
        shifted = H.copy()
        shifted.ravel()[:: n + 1] += shift
        factor, failed = lapack.dpotrf(shifted.T, lower=1, clean=0, overwrite_a=1)
        return None if failed else lambda b: lapack.dpotrs(factor, b, lower=1)[0]
    width = _bandwidth(H)
    if width * n > _NARROW * (H.nnz + n):
        return _general(sparse.csr_matrix(H + shift * sparse.identity(n)))
    band, entries = np.zeros((n, width + 1)).T, sparse.tril(H)
    entries.sum_duplicates()
    band[entries.row - entries.col, entries.col] = entries.data
    band[0] += shift
    factor, failed = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
    return None if failed else lambda b: lapack.dpbtrs(factor, b, lower=1)[0]


def _general(H: Any) -> Solve | None:
    """Use an LU factorization without pivoting, whose U has Cholesky's pivots on its diagonal."""
    order, fronts = _ordered(H)
    # A minimum-degree ordering is slow on a dense row, which this ordering deals with well.
    narrow = fronts.sum() <= _NARROW * H.nnz
    if not narrow:
        order = np.arange(H.shape[0])
    try:
        lu = splu(
            H[order][:, order].tocsc(),
            permc_spec="NATURAL" if narrow else "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:  # it is singular
        return None
    if not (np.array_equal(lu.perm_r, lu.perm_c) and (lu.U.diagonal() > 0).all()):
        return None
    back = np.argsort(order)
    return lambda b: lu.solve(b[order])[back]


def _bandwidth(H: Any) -> int:
    entries = H.tocoo(copy=False)
    return int(np.abs(entries.row - entries.col).max(initial=0))


def _ordered(H: Any) -> tuple[Any, Any]:
    """Return an ordering, and how many rows are open at each step of an elimination in it."""
    n, order = H.shape[0], reverse_cuthill_mckee(H, symmetric_mode=True)
    entries, place = H.tocoo(copy=False), np.argsort(order)
    first = np.arange(n)
    np.minimum.at(first, place[entries.row], place[entries.col])
    return order, np.cumsum(np.bincount(first, minlength=n) - 1)
