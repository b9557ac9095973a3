"""Solver time per evaluation and peak memory, against SciPy in the same run.

    python benchmarks/speed.py [arc | paper]

Solver time is the time of `minimize` less the time inside the objective.
"""

import argparse
import time
import tracemalloc
from typing import Any

import numpy as np
from harness import machine, print_table, run
from problems import Problem, chain

import regmin

EXHAUSTIVE = {"gtol": 0, "ftol": 0}


def microseconds(
    problem: Problem, methods: list[Any], maxiter: int, seconds: float = 3
) -> list[float]:
    """Return each method's least solver time per evaluation, over interleaved runs."""
    best, deadline, rounds = [np.inf] * len(methods), time.perf_counter() + seconds, 0
    while rounds < 2 or time.perf_counter() < deadline:
        rounds += 1
        for i, method in enumerate(methods):
            outcome = run(problem, method, maxiter=maxiter, **EXHAUSTIVE)
            best[i] = min(best[i], 1e6 * outcome.solver_seconds / len(outcome.values))
    return best


def peak_vectors(problem: Problem, method: Any, maxiter: int) -> float:
    """Return the peak of allocated memory, the objective's included, in vectors of length n."""
    tracemalloc.start()
    run(problem, method, maxiter=maxiter, **EXHAUSTIVE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / problem.x0.nbytes


def arc_against_lbfgsb() -> None:
    rows = []
    for n in (10, 100, 1000, 10_000, 100_000, 1_000_000):
        problem, maxiter = chain(n), 30 if n == 10 else 100
        ours, theirs = microseconds(problem, [regmin.arc, "L-BFGS-B"], maxiter)
        rows.append([f"{n:,}", f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.2f}"])
    print_table(["n", "arc, µs", "L-BFGS-B, µs", "ratio"], rows)
    print(f"Peak memory at n = 1,000,000: {peak_vectors(problem, regmin.arc, 30):.1f} vectors\n")


def paper_solvers() -> None:
    rows = []
    cases = [(m, n) for m in (regmin.arc1, regmin.arc4) for n in (100_000, 1_000_000)]
    for method, n in [*cases, (regmin.arc2, 100_000), (regmin.arc3, 100_000)]:
        problem = chain(n)
        ours, theirs = microseconds(problem, [method, "L-BFGS-B"], 100 if n < 1e6 else 30)
        vectors = peak_vectors(problem, method, 100)
        row = [
            f"{ours:,.0f}",
            f"{ours / theirs:.2f}",
            f"{vectors:.0f}",
            f"{vectors * 8 * n / 1e6:.0f}",
        ]
        rows.append([method.__name__, f"{n:,}", *row])
    print_table(["solver", "n", "µs", "ratio to L-BFGS-B", "peak vectors", "peak MB"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["arc", "paper"])
    part = parser.parse_args().part
    print(machine())
    if part != "paper":
        arc_against_lbfgsb()
    if part != "arc":
        paper_solvers()
