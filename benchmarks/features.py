"""Warm restarts, standard errors, the price of a tight budget, and workers.

python benchmarks/features.py
"""

import multiprocessing
import time
from functools import partial
from typing import Any

import numpy as np
from harness import machine, name_of, print_table, run
from problems import Array, hinge, regression
from scipy.optimize import minimize, rosen
from scipy.special import expit

import regmin


def logistic_data(rng: np.random.Generator, n: int, spread: float) -> tuple[Array, Array]:
    """Return correlated features whose sizes differ by `spread`, and their labels."""
    X = rng.standard_normal((max(10 * n, 500), n))
    X += 0.7 * np.roll(X, 1, axis=1)
    return X * np.geomspace(1, spread, n), rng.random(len(X)) < expit(
        X @ rng.standard_normal(n) / np.sqrt(n)
    )


def warm_restarts() -> None:
    """Refit ten times, each from the last answer, with 1% of the labels flipped."""
    rows = []
    for n in (20, 100, 500):
        rng = np.random.default_rng(0)
        X, labels = logistic_data(rng, n, 30)
        previous, totals = (
            run(regression("", "logistic", X, labels), regmin.arc).result,
            np.zeros(3, int),
        )
        for _ in range(10):
            labels = labels ^ (rng.random(labels.size) < 0.01)
            refit = partial(
                minimize, regression("", "logistic", X, labels).fg, previous.x, jac=True
            )
            previous = refit(method=regmin.arc, options={"hess_inv0": previous.hess_inv})
            totals += previous.nfev, refit(method=regmin.arc).nfev, refit(method="L-BFGS-B").nfev
        rows.append([n + 1, *totals])
    print_table(["n", "arc with hess_inv0", "arc without", "L-BFGS-B"], rows)


def standard_errors() -> None:
    """Compare sqrt(diag(hess_inv)) with the exact Hessian's, on 20 logistic fits of each size."""
    rows, methods = [], [regmin.arc, "BFGS", "L-BFGS-B"]
    for n, spread in ((5, 1), (5, 100), (30, 1), (30, 100)):
        errors: dict[str, list[float]] = {name_of(method): [] for method in methods}
        for seed in range(20):
            X, labels = logistic_data(np.random.default_rng(seed), n, spread)

            def fg(w: Array, X: Array = X, labels: Array = labels) -> tuple[float, Array]:
                return np.sum(np.logaddexp(0, X @ w) - labels * (X @ w)), (
                    expit(X @ w) - labels
                ) @ X

            for method in methods:
                result = minimize(fg, np.zeros(n), jac=True, method=method)
                p = expit(X @ result.x)
                exact = np.diag(np.linalg.inv(X.T * (p * (1 - p)) @ X))
                errors[name_of(method)] += list(
                    np.sqrt(np.diag(result.hess_inv @ np.eye(n)) / exact) - 1
                )
        cells = [
            "{:.0%} / {:.0%}".format(*np.quantile(np.abs(e), [0.5, 0.95])) for e in errors.values()
        ]
        rows.append([n, spread, *cells])
    print("Relative error of the standard errors: median / 95th percentile\n")
    print_table(["n", "spread of features", *map(name_of, methods)], rows)


def tight_budgets() -> None:
    """Set Theorem 1's radius against the evaluations, on a 400 by 20 hinge problem."""
    problem, rows = hinge(0, 400, 20, margin=0.3), []
    cases = [(regmin.arc, "metric_budget", v) for v in (1e12, 20, 10, 5, 0)]
    for method, option, value in cases + [(regmin.arc2, "psi", v) for v in (1e8, 10, 0.1)]:
        result = run(problem, method, trace=True, **{option: value}).result
        report = regmin.diagnose(result)
        logs = (
            report.condition1.log_zeta_a_priori,
            report.condition1.log_zeta,
            report.fejer.log_radius,
        )
        cells = [f"{log / np.log(10):.3g}" for log in logs]
        count = f"{result.nfev}{'' if result.success else ' (unfinished)'}"
        rows.append(
            [
                name_of(method),
                f"{option}={value:g}",
                count,
                *cells,
                f"{report.fejer.distance.max():.2g}",
            ]
        )
    header = [
        "solver",
        "option",
        "evaluations",
        "log10 ζ a priori",
        "log10 ζ used",
        "log10 R",
        "distance seen",
    ]
    print_table(header, rows)


def slow_rosen(x: Array) -> float:
    deadline = time.process_time() + 0.02
    while time.process_time() < deadline:
        pass
    return rosen(x)


def workers() -> None:
    """Time ten iterations at n = 16, with an objective that computes for 20 ms."""
    from dask.distributed import Client, LocalCluster

    def seconds(workers: Any) -> float:
        start = time.perf_counter()
        minimize(
            slow_rosen, np.zeros(16), method=regmin.arc, options={"workers": workers, "maxiter": 10}
        )
        return time.perf_counter() - start

    times = {"serial": seconds(1), "workers=2": seconds(2)}
    with multiprocessing.Pool(2) as pool:
        times["Pool(2).map"] = seconds(pool.map)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        seconds(client.get_executor().map)  # the workers import SciPy
        times["dask, 2 workers"] = seconds(client.get_executor().map)
    print_table(
        ["workers", "time / serial"],
        [[name, f"{t / times['serial']:.2f}"] for name, t in times.items()],
    )


if __name__ == "__main__":
    print(machine())
    for part in (warm_restarts, standard_errors, tight_budgets, workers):
        print(part.__doc__, "\n")
        part()
