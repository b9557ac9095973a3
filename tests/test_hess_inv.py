import pickle

import instances
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator

from regmin import arc


@pytest.mark.parametrize("n", [5, 160])
def test_it_serves_code_written_for_either_method(solver, n):
    H = instances.separable(n).solve(solver, maxiter=8).hess_inv
    dense, v = H.todense(), np.arange(n, dtype=float)
    assert type(dense) is np.ndarray and np.linalg.eigvalsh(dense)[0] > 0
    assert isinstance(H, np.ndarray if n == 5 else LinearOperator) and H.shape == (n, n)
    uses = [
        np.diag,
        np.sqrt if n == 5 and (dense > 0).all() else np.abs,
        np.linalg.inv,
        lambda H: H.diagonal(),
        lambda H: np.diag(2 * H),
        lambda H: np.diag(H * 2.0 / 3),
        lambda H: np.float64(2) * H,
        lambda H: H + dense,
        lambda H: dense - H,
        lambda H: H @ v,
        lambda H: v @ H,
        lambda H: H.dot(v),
        lambda H: H[1, 2],
        lambda H: np.array(H.T),
        lambda H: H.copy(),
        lambda H: H.trace(),
        lambda H: np.array(pickle.loads(pickle.dumps(H))),
    ]
    for use in uses:
        assert_allclose(use(H), use(dense), rtol=1e-7, atol=1e-10)
    assert_allclose(H.matvec(v), dense @ v, atol=1e-10)


def test_it_is_exact_on_a_quadratic():
    instance = instances.quadratic(5, 100)
    assert_allclose(instance.solve(arc).hess_inv, np.linalg.inv(instance.hessian), atol=1e-6)


@pytest.mark.parametrize("n", [20, 400])
def test_warm_restart_saves_evaluations(n):
    instance = instances.separable(n)
    previous = pickle.loads(pickle.dumps(instance.solve(arc)))
    before = previous.hess_inv.todense()

    def nearby(**options):
        shift = 0.01 * np.cos(np.arange(n))
        return minimize(
            lambda x: instance.f(x - shift),
            previous.x,
            jac=lambda x: instance.g(x - shift),
            method=arc,
            options=options,
        )

    warm = nearby(hess_inv0=previous.hess_inv)
    assert warm.success and warm.nfev < 0.8 * nearby().nfev
    assert_allclose(previous.hess_inv.todense(), before)


@pytest.mark.parametrize("n", [4, 160])
def test_first_step_follows_hess_inv0(n):
    instance = instances.quadratic(n)
    assert instance.solve(arc, hess_inv0=np.linalg.inv(instance.hessian)).nit == 1
    given = instance.solve("L-BFGS-B", maxiter=3).hess_inv
    step = instance.solve(arc, hess_inv0=given, trace=True).trace[0].step
    assert_allclose(step, -given.matvec(instance.g(instance.x0)))


@pytest.mark.parametrize("given", [-np.eye(2), [[1, 2], [2, 1]], [[1, 1], [0, 1]], np.eye(3)])
def test_bad_hess_inv0(given):
    with pytest.raises(ValueError, match="hess_inv0"):
        instances.valley().solve(arc, hess_inv0=given)
