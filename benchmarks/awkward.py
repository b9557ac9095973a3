"""How often `success` is right, at default options, on objectives spoilt as users' are.

    python benchmarks/awkward.py

First nine small problems, ten draws each, with and without `jac`. An answer is right when the clean
f is within 1e-7 of its minimum, plus 30 times the error put into f (300 times without `jac`). Then
ten draws of each problem in `traps.py`.
"""

import warnings
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
from harness import machine, name_of, print_table
from problems import Array, Problem, regression
from scipy.optimize import minimize, rosen, rosen_der
from scipy.special import expit
from traps import KINDS

import regmin

METHODS = [regmin.arc, "BFGS", "L-BFGS-B"]
DIFFERENCES_LIMIT = 50  # the largest n to run without a gradient
SEEDS = range(100, 110)
#: The kind, what becomes of (x, fg), the variables' scale, and the error in f given its minimum.
Spoiler = tuple[str, Callable[[Array, Any], tuple[Any, Array]], Any, Callable[[float], float]]


def clean_problems(rng: np.random.Generator) -> Iterator[Problem]:
    X, c = rng.standard_normal((100, 5)), rng.uniform(2, 3, 3)
    A = X * np.geomspace(1, 30, 5)
    b = A @ rng.uniform(1, 2, 5) + rng.standard_normal(100)
    z = 0.3 + 0.05 * rng.standard_normal(100)

    def normal_fit(p: Array) -> tuple[float, Array]:
        v = np.mean((z - p[0]) ** 2)
        g = np.array([(p[0] - z.mean()) / p[1] ** 2, 1 / p[1] - v / p[1] ** 3])
        return np.log(p[1]) + v / (2 * p[1] ** 2), g

    def well(x: Array) -> tuple[float, Array]:
        depth = np.exp(-np.sum((x - c) ** 2))
        return 1 - depth, 2 * (x - c) * depth

    def soft_absolute(x: Array) -> tuple[float, Array]:
        return np.hypot(1, x - c).sum(), (x - c) / np.hypot(1, x - c)

    yield Problem("valley", lambda x: (rosen(x), rosen_der(x)), rng.normal([-1.2, 1], 0.2))
    yield Problem("far valley", lambda x: (rosen(x), rosen_der(x)), rng.uniform(5, 50, 3))
    yield Problem(
        "least squares", lambda x: (np.mean((A @ x - b) ** 2), (A @ x - b) @ A / 50), np.zeros(5)
    )
    yield regression("logistic", "logistic", X, rng.random(100) < expit(X @ rng.standard_normal(5)))
    counts = regression("poisson", "poisson", X[:, :2], rng.poisson(np.exp(0.5 + 0.4 * X[:, 0])))
    yield Problem("overflow", counts.fg, np.array([8.0, 6, 5]))
    yield Problem("NaN beyond an edge", normal_fit, np.array([0.0, 1]))
    yield Problem("flat tail", well, c - rng.uniform(1, 1.8, 3))
    yield Problem(
        "degenerate", lambda x: (np.sum((x - c) ** 4), 4 * (x - c) ** 3), c + rng.uniform(1, 3, 3)
    )
    yield Problem("linear tail", soft_absolute, rng.uniform(20, 100, 3))


def spoilers(rng: np.random.Generator, n: int) -> Iterator[Spoiler]:
    def values(change: Callable[[float, Array], Any]) -> Any:
        return lambda x, fg: (change(fg(x)[0], x), fg(x)[1])

    def single(x: Array, fg: Any) -> tuple[float, Array]:
        f, g = fg(x.astype(np.float32).astype(float))
        return float(np.float32(f)), g.astype(np.float32)

    yield "clean", lambda x, fg: fg(x), 1, lambda f: 0
    for c in (1e-13, 1e-6, 1e10):
        yield (
            "f times 1e-13 to 1e10",
            lambda x, fg, c=c: tuple(c * v for v in fg(x)),
            1,
            lambda f: 0,
        )
    yield "f plus 1e10", values(lambda f, x: f + 1e10), 1, lambda f: 2e-6
    for scale in (1e-13, 1e-6, 1e5, 1e10):
        yield "x times 1e-13 to 1e10", lambda x, fg: fg(x), scale, lambda f: 0
    yield "each x times 1e-6 to 1e6", lambda x, fg: fg(x), 10 ** rng.uniform(-6, 6, n), lambda f: 0
    yield (
        "each x times 1e-13 to 1e10",
        lambda x, fg: fg(x),
        10 ** rng.uniform(-13, 10, n),
        lambda f: 0,
    )
    yield "float32 inside", single, 1, lambda f: 1e-7 * abs(f) + 1e-10
    for digits in (3, 6):
        yield (
            "3 or 6 decimals",
            values(lambda f, x, d=digits: np.round(f, d)),
            1,
            lambda f, d=digits: 10.0**-d,
        )
    for e in (1e-3, 1e-6, 1e-10):
        noisy = values(lambda f, x, e=e: f + e * (zlib.crc32(x.tobytes()) / 2**31 - 1))
        yield "noise of 1e-10 to 1e-3", noisy, 1, lambda f, e=e: e


def spoilt_runs(seed: int) -> Iterator[tuple[str, Any, bool, bool]]:
    """Yield the kind, the method, whether the answer was right, and `success`."""
    rng = np.random.default_rng(seed)
    for problem in clean_problems(rng):
        lowest = min(
            minimize(problem.fg, problem.x0, jac=True, method=m, tol=1e-14).fun for m in METHODS
        )
        for kind, spoil, scale, error in spoilers(rng, problem.x0.size):

            def fg(
                x: Array, spoil: Any = spoil, scale: Any = scale, clean: Any = problem.fg
            ) -> Any:
                f, g = spoil(x / scale, clean)
                return f, g / scale

            for jac, method in product((True, False), METHODS):
                objective = fg if jac else lambda x, fg=fg: fg(x)[0]
                result = minimize(objective, problem.x0 * scale, jac=jac, method=method)
                allowed = 1e-7 + (30 if jac else 300) * error(lowest)
                yield (
                    kind,
                    method,
                    problem.fg(result.x / scale)[0] - lowest <= allowed,
                    result.success,
                )


def trapped_runs(seed: int) -> Iterator[tuple[str, Any, bool, bool]]:
    """Do the same for the traps. An exception counts as an honest failure."""
    for kind, make in KINDS.items():
        for trap, method in product(make(np.random.default_rng(seed)), METHODS):
            for jac in trap.jacs if trap.x0.size <= DIFFERENCES_LIMIT else [True]:
                objective = trap.fg if jac else lambda x, fg=trap.fg: fg(x)[0]
                keywords = {"jac": jac, "bounds": trap.bounds, "options": dict(trap.options)}
                try:
                    result = minimize(objective, trap.x0, method=method, **keywords)
                except (TypeError, ValueError):
                    yield kind, method, False, False
                else:
                    yield kind, method, trap.is_right(result.x), result.success


def main() -> None:
    print(machine())
    print("Right and success / false success / false failure; the rest are true failures.\n")
    for runs in (spoilt_runs, trapped_runs):
        tally: dict[str, Any] = defaultdict(lambda: defaultdict(Counter))
        for seed in SEEDS:
            for kind, method, right, success in runs(seed):
                for row in (kind, "all"):
                    tally[row][name_of(method)][bool(right), bool(success)] += 1
        rows = []
        for kind in sorted(tally, key=lambda kind: kind == "all"):
            counts = tally[kind].values()
            cells = [f"{c[True, True]} / {c[False, True]} / {c[True, False]}" for c in counts]
            rows.append([kind, tally[kind]["arc"].total(), *cells])
        print_table(["objective", "runs", *map(name_of, METHODS)], rows)


if __name__ == "__main__":
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        main()
