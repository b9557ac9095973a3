"""Run a solver, and judge it from outside."""

import contextlib
import os
import platform
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from problems import Array, Problem
from scipy.optimize import OptimizeResult, minimize

OUTPUT = Path(__file__).parent / "output"
GTOL = 1e-5


@dataclass
class Outcome:
    """What the objective saw of one run."""

    values: list[float] = field(default_factory=list)
    solved_at: float = np.inf  # the number of evaluations
    solver_seconds: float = 0.0
    result: OptimizeResult | None = None  # if the solver stopped by itself

    @property
    def best(self) -> float:
        return min((f for f in self.values if np.isfinite(f)), default=np.inf)


class _Enough(Exception):
    pass


def gradient_norm(problem: Problem, x: Array, g: Array) -> float:
    """Return the largest entry of the projected gradient."""
    box = problem.bounds
    return float(np.abs(g if box is None else np.clip(g, x - box.ub, x - box.lb)).max())


def run(
    problem: Problem,
    method: Any,
    solved: Callable[[Array, float, Array], bool] | None = None,
    budget: float = np.inf,
    jac: bool = True,
    **options: Any,
) -> Outcome:
    """Minimize until `solved` holds at a best point so far, or `budget` evaluations are spent."""
    outcome, lowest, inside = Outcome(), np.inf, 0.0

    def objective(x: Array) -> Any:
        nonlocal lowest, inside
        start = time.perf_counter()
        f, g = problem.fg(x)
        outcome.values.append(f)
        if f <= lowest:
            lowest = f
            if solved is not None and solved(x, f, g):
                outcome.solved_at = len(outcome.values)
        inside += time.perf_counter() - start
        if outcome.solved_at < np.inf or len(outcome.values) >= budget:
            raise _Enough
        return (f, g) if jac else f

    if method == "BFGS":
        options = {k: v for k, v in options.items() if k not in ("ftol", "maxfun")}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        start = time.perf_counter()
        with contextlib.suppress(_Enough):
            outcome.result = minimize(
                objective,
                problem.x0,
                jac=jac,
                method=method,
                bounds=problem.bounds,
                options=options,
            )
        outcome.solver_seconds = time.perf_counter() - start - inside
    return outcome


def race(problem: Problem, method: Any, solved: Any, budget: int, **options: Any) -> Outcome:
    """Run with the solver's own tolerances and limits out of the way."""
    limitless = {"gtol": 0, "ftol": 0, "maxiter": 10**7, "maxfun": 10**7}
    return run(problem, method, solved, budget, **limitless, **options)


def ratio(ours: Sequence[float], theirs: Sequence[float]) -> str:
    """Return the geometric mean of ours / theirs where both are finite, and the worst."""
    a, b = np.array(ours, dtype=float), np.array(theirs, dtype=float)
    both = np.isfinite(a) & np.isfinite(b)
    if not both.any():
        return ""
    ratios = a[both] / b[both]
    return f"{np.exp(np.log(ratios).mean()):.2f} (worst {ratios.max():.1f})"


def name_of(method: Any) -> str:
    return getattr(method, "__name__", method)


def machine() -> str:
    threads = os.environ.get("OPENBLAS_NUM_THREADS", "default")
    return (
        f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}, "
        f"{os.cpu_count()} {platform.machine()} cores, BLAS threads: {threads}\n"
    )


def print_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Print an aligned Markdown table."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        print("| " + " | ".join(c.ljust(w) for c, w in zip(row, widths, strict=True)) + " |")
    print(flush=True)


def save_figure(figure: Any, name: str) -> None:
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / name, dpi=110)
    print(f"Figure: {OUTPUT / name}")
