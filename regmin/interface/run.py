"""One call of a solver: start the loop, watch each trial, and act on what is seen."""

import math
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from ..core.linalg import norm
from ..core.loop import Method, iterate
from ..core.model import Point, Trial
from ..core.trace import Trace
from ..objective.calls import BudgetSpent, Calls, value_at
from ..objective.objective import Objective
from ..objective.problem import Problem
from ..objective.sizes import variable_sizes
from ..stopping import failures
from ..stopping.convergence import Convergence
from ..stopping.referee import Referee, Resume
from ..stopping.stall import Stall, StallWatch
from ..stopping.status import Status, Stop, converged
from .callback import wrap_callback
from .options import Options
from .progress import Progress
from .reading import read_tolerances, wants_progress
from .result import build_result

_RUNAWAY_X = 1e30  # times the size of x0
_RUNAWAY_F = 1e100  # times the size of f(x0)


def solve(problem: Problem, options: Options, method: Method) -> OptimizeResult:
    """Minimize by `method`."""
    with ExitStack() as cleanup:
        calls = Calls(problem, cleanup)
        with np.errstate(all="ignore"):
            run = _Run(problem, options, calls, method)
            result = run.result(run.finish())
    if run.progress:
        run.progress.summary(result)
        if not result.success:
            warnings.warn(result.message, OptimizeWarning, stacklevel=4)
    return result


class _Run:
    def __init__(self, problem: Problem, options: Options, calls: Calls, method: Method) -> None:
        self.tolerances = read_tolerances(options)
        self.problem, self.calls, self.method = problem, calls, method
        self.objective = objective = Objective(problem, calls)
        self.convergence = Convergence(objective, method.metric, self.tolerances)
        self.stalls = StallWatch(objective)
        self.referee = Referee(objective, method.metric, self.convergence)
        self.progress = Progress(calls) if wants_progress(options) else None
        self.callback: Callable[[Point, int], Stop | None] | None = None
        if options.callback is not None:
            self.callback = wrap_callback(options.callback, calls)
        self.allvecs = [problem.x0.copy()] if options.return_all else None
        self.trace: Trace | None = None
        if options.trace:
            self.trace = Trace(method.parameters, objective.current, objective.exact)
            method.metric.journal = []
        self.nit = self.nrejected = 0
        self.started = self.resumed = False
        self._x_limit = _RUNAWAY_X * max(1.0, norm(variable_sizes(problem, problem.x0)))
        self._f_limit = -_RUNAWAY_F * max(1.0, abs(objective.f0))

    def finish(self) -> Stop:
        """Run until there is a verdict."""
        objective = self.objective
        try:
            outcome = self._start() or self._judge(None)
            while not isinstance(outcome, Stop):
                if outcome is None:
                    k = self.nit + self.nrejected
                    outcome = iterate(objective, objective.current, self.method, self._watch, k)
                else:
                    self.resumed = True
                    self._take_journal()  # a restart belongs before the next trial
                    self.stalls.forget_rejections()
                    self.method.metric.prepare(objective.current)
                    outcome = self._judge(None)
        except BudgetSpent as spent:
            return self._over_budget(str(spent))
        if outcome.status is Status.CONVERGED and objective.current.f > objective.f0:
            return failures.worse_than_start(objective.current.f, objective.f0)  # Algorithm 2
        return outcome

    def _start(self) -> Stop | None:
        point, box = self.objective.current, self.problem.box
        if not (math.isfinite(point.f) and self.objective.differentiate(point)):
            return failures.not_finite(point)
        if box is not None and np.array_equal(box.lower, box.upper):
            return converged("all variables are fixed by their bounds")
        self.method.metric.start(point)
        self.method.metric.prepare(point)
        self.started = True
        self._take_journal()
        return None

    def _watch(self, trial: Trial) -> Stop | Resume | None:
        if self.trace is not None:
            self.trace.add(trial)
            self._take_journal()
        if not trial.accepted:
            self.nrejected += 1
            return self._resolve(self.stalls.rejected(trial), trial)
        self.nit += 1
        self.objective.accept(trial.new)
        if self.allvecs is not None:
            self.allvecs.append(trial.new.x.copy())
        return (self.callback and self.callback(trial.new, self.nit)) or self._judge(trial)

    def _judge(self, trial: Trial | None) -> Stop | Resume | None:
        """Decide what follows the current iterate, which `trial` led to if there was one."""
        point, convergence = self.objective.current, self.convergence
        success = convergence.test(point, trial)
        if self.progress and (trial or not self.resumed):
            self.progress.row(self.nit, point.f, convergence.gradient_norm, trial)
        if success:
            return self.referee.confirm(success, trial) if convergence.in_doubt else success
        if point.f < self._f_limit or norm(point.x) > self._x_limit:
            return failures.unbounded(point)
        if self.nit >= self.tolerances.maxiter:
            return self._over_budget(
                "Maximum number of iterations has been exceeded "
                f"(maxiter = {self.tolerances.maxiter:g}). Raise `maxiter`"
            )
        stall = trial and self.stalls.accepted(trial, convergence.gradient_norm)
        return self._resolve(stall or (Stall.SUSPECT if convergence.in_doubt else None), trial)

    def _resolve(self, stall: Stall | None, trial: Trial | None) -> Stop | Resume | None:
        if stall is None:
            return None
        return self.referee.resolve(stall, trial, self.stalls.waits)

    def _take_journal(self) -> None:
        if self.trace is not None and self.method.metric.journal:
            self.trace.take(self.method.metric.journal)

    def _over_budget(self, reason: str) -> Stop:
        return failures.over_budget(reason, self.convergence.gradient_norm, self.convergence.gtol)

    def result(self, stop: Stop) -> OptimizeResult:
        """Return the result, with what the options asked to be kept."""
        metric = self.method.metric
        inverse = metric.inverse() if self.started else np.ones(self.problem.x0.size)
        result = build_result(self.objective, stop, inverse, metric.facts())
        result.update(nit=self.nit, nrejected=self.nrejected)
        if self.allvecs is not None:
            result.allvecs = self.allvecs
        if self.trace is not None:
            self._take_journal()
            self.trace.objective = partial(value_at, self.problem)
            result.trace = self.trace
        return result
