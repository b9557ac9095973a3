"""The recommended solver and its two metrics."""

import tracemalloc

import instances
import naive
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen, rosen_der

from regmin import arc
from regmin.core.pairs import Pairs

both_metrics = pytest.mark.parametrize("maxcor", [None, 4])


def rosenbrock(n):
    return instances.Instance(rosen, rosen_der, np.resize([-1.2, 1.0], n), np.ones(n), False)


@pytest.mark.parametrize(
    "instance", [rosenbrock(30), instances.quadratic(20, 1e4), instances.separable(400)]
)
def test_fewer_evaluations_than_scipy_to_the_same_gradient(instance):
    result = instance.solve(arc)
    assert result.success and np.abs(result.jac).max() <= 1e-5
    assert result.nfev < instance.solve("L-BFGS-B", ftol=0).nfev


@both_metrics
@pytest.mark.parametrize("power", [3, 4.5])
def test_steps_minimize_the_model_in_the_metrics_norm(maxcor, power):
    trace = rosenbrock(6).solve(arc, maxcor=maxcor, power=power, maxiter=30, trace=True).trace
    assert np.linalg.norm(trace[0].step) == pytest.approx(1)
    assert trace.scalars["sigma"].any()
    for record, Q in zip(trace, naive.matrices(trace), strict=False):
        s = record.step
        factor = 1 + record.sigma * (s @ Q @ s) ** (power / 2 - 1)
        assert_allclose(
            factor * Q @ s, -record.gradient, atol=1e-7 * np.linalg.norm(record.gradient)
        )


@both_metrics
@pytest.mark.parametrize("bounds", [None, [(-1.5, 0.7)]])
def test_growth_bounds_hold_against_dense_eigenvalues(maxcor, bounds):
    instance = rosenbrock(8)
    options = {"maxcor": maxcor, "trace": True}
    result = minimize(rosen, instance.x0, jac=rosen_der, bounds=bounds, method=arc, options=options)
    Q = naive.matrices(result.trace)
    ratios = np.array([scipy.linalg.eigvalsh(new, old) for old, new in zip(Q, Q[1:], strict=False)])
    assert np.all(ratios[:, -1] <= (1 + result.trace.scalars["psi"]) * (1 + 1e-7))
    true_cost = np.log(np.maximum(ratios[:, -1], 1) / np.minimum(ratios[:, 0], 1)).sum()
    assert true_cost <= result.metric_spent <= 6 * true_cost
    assert_allclose(result.hess_inv.todense() @ Q[-1], np.eye(8), atol=1e-6)


@both_metrics
def test_the_metric_is_fixed_once_the_budget_is_spent(maxcor):
    result = instances.quadratic(6, 30).solve(arc, maxcor=maxcor, metric_budget=6, trace=True)
    changed = np.flatnonzero([bool(record.changes) for record in result.trace])
    assert result.success and 0 < result.metric_spent <= 6
    assert changed.max() < len(result.trace) / 2


def test_compact_form_matches_the_dense_update():
    rng = np.random.default_rng(0)
    S, seed = rng.standard_normal((7, 9)), rng.uniform(1, 5, 9)
    Y = S @ instances.quadratic(9).hessian + 0.1 * rng.standard_normal((7, 9))
    pairs = Pairs(seed, 3)
    for k, (s, y) in enumerate(zip(S, Y, strict=True)):
        pairs.push(s, y, s @ y, pairs.weights(y))
        Q = np.diag(1 / seed)
        for j in range(max(k - 2, 0), k + 1):
            Q = naive.bfgs(Q, S[j], Y[j])
        H = np.linalg.inv(Q)
        assert_allclose(pairs.apply(np.eye(9)), H, atol=1e-12)
        assert_allclose(pairs.diagonal(), np.diag(H))
        assert pairs.quadratic_form(seed, pairs.weights(seed)) == pytest.approx(seed @ H @ seed)


@both_metrics
@pytest.mark.parametrize("power", [3, 4])
@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_iterates_do_not_depend_on_the_units_of_f(maxcor, power, factor):
    options = {"maxcor": maxcor, "power": power, "return_all": True}
    plain = instances.valley().solve(arc, **options)
    scaled = minimize(
        lambda x: factor * rosen(x),
        [-1.2, 1],
        jac=lambda x: factor * rosen_der(x),
        method=arc,
        options=options,
    )
    assert scaled.success and scaled.nit >= plain.nit - 1
    assert_allclose(scaled.allvecs[:20], plain.allvecs[:20], atol=1e-7)  # rounding compounds
    assert_allclose(scaled.x, plain.x, atol=1e-4)


@both_metrics
def test_a_large_constant_in_f_does_not_stop_the_run_short(maxcor):
    instance = rosenbrock(3)
    result = minimize(
        lambda x: rosen(x) + 1e10,
        instance.x0,
        jac=rosen_der,
        method=arc,
        options={"maxcor": maxcor},
    )
    assert result.success and np.abs(result.jac).max() <= 1e-5
    assert_allclose(result.x, 1, atol=1e-5)


@pytest.mark.parametrize("maxcor", [5, 20])
def test_memory(maxcor):
    instance = instances.separable(50_000)
    tracemalloc.start()
    instance.solve(arc, maxiter=40, maxcor=maxcor)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= (2 * maxcor + 20) * instance.x0.nbytes


@pytest.mark.parametrize(
    "options", [{"power": 2}, {"maxcor": 0}, {"metric_budget": -1}, {"metric_budget": np.inf}]
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        instances.valley().solve(arc, **options)
