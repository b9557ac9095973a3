"""From a solver's own options to the parts of Algorithm 1."""

import math
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from .core.acceptance import Acceptance
from .core.blending import Blending, condition2_floor
from .core.box import NO_LIMIT, StepLimit
from .core.linalg import EPS, Array, as_dense
from .core.loop import Method
from .core.model import Metric, SigmaRule
from .core.pairs import Pairs
from .core.sigma import AdaptiveSigma, GivenSigma
from .core.trace import Parameters
from .core.validation import (
    choice,
    fraction,
    number,
    require_dense,
    require_room,
    symmetric,
    symmetric_or_operator,
)
from .interface.hess_inv import DENSE_LIMIT
from .interface.hess_inv0 import read_hess_inv0
from .interface.options import (
    ArcOptions,
    BlendedOptions,
    NewtonOptions,
    PaperOptions,
    RegularizedOptions,
)
from .metrics.arc.metric import OwnNormMetric, Setting
from .metrics.arc.sigma import OwnNormSigma
from .metrics.newton.metric import NewtonMetric
from .metrics.newton.sigma import NewtonSigma
from .metrics.paper.backtracking import BacktrackingMetric
from .metrics.paper.candidates import CandidateMetric, Source, strategy_source
from .metrics.paper.constant import ConstantMetric, OperatorMetric
from .metrics.paper.diagonal_bfgs import DiagonalBFGS
from .metrics.paper.euclidean import BlendedMetric, EuclideanMetric, Regularization
from .metrics.paper.fallback import FallbackMetric
from .metrics.paper.scaled import ScaledMetric
from .metrics.paper.span_bfgs import SpanBFGS
from .objective.hessian import Hessian
from .objective.objective import Objective
from .objective.problem import Problem

_ARC_ETA = 1e-4
_STORED = 30_000  # memory times n, so that the passes over the pairs take a like time at each n
_MOST_MEMORY, _MEMORY, _LEAN_MEMORY = 100, 20, 10
_BOXED_WORK = 90_000  # memory squared times n, which is what the exact step in a box takes
_LEAN_ABOVE = 5000  # variables, past which those passes are most of the solver's time
_CANDIDATES: dict[type, str] = {SpanBFGS: "bfgs", DiagonalBFGS: "diagonal"}
_FLOOR_MARGIN = 1e-6  # of the default a, above 2 tau


def own_norm_method(problem: Problem, options: ArcOptions) -> Method:
    """Assemble `arc`."""
    power = number("power", options.power, 3)
    budget = number("metric_budget", options.metric_budget)
    n = problem.x0.size
    limited = options.maxcor is not None
    memory = int(number("maxcor", options.maxcor, 1)) if limited else default_memory(problem)
    given, full = None, False
    if options.hess_inv0 is not None:
        given, full = read_hess_inv0(options.hess_inv0, n, diagonal_only=limited)
    dense = not limited and (full or (n <= DENSE_LIMIT and not isinstance(given, Pairs)))
    if isinstance(given, Pairs) and not limited:
        memory = memory + n if full else max(memory, given.memory)
    require_room(f"`maxcor` = {memory:g} at n = {n}", memory * (2 * n + memory), "Lower `maxcor`.")
    limit = NO_LIMIT if problem.max_step is None else StepLimit(problem.max_step)
    metric = OwnNormMetric(_setting(problem, power, budget, memory, dense, limit), given)
    parameters = Parameters(
        power, _ARC_ETA, "model", metric_budget=budget, own_norm=True, box=problem.box
    )
    return Method(metric, OwnNormSigma(metric), Acceptance("model", _ARC_ETA), parameters)


def newton_method(objective: Objective, options: NewtonOptions) -> Method:
    """Assemble `arc_newton`."""
    problem = objective.problem
    if problem.jac is None:
        raise ValueError("`arc_newton` needs `jac`, the gradient. Without one, use regmin.arc.")

    def radius(name: str) -> float:
        value = getattr(options, name)
        return math.inf if value is None else number(name, value, strict=True, finite=False)

    first = min(radius("initial_trust_radius"), radius("initial_tr_radius"))
    limit = StepLimit(problem.max_step, first, radius("max_trust_radius"))
    power, dense = number("power", options.power, 3), problem.x0.size <= DENSE_LIMIT
    eta = fraction("eta", number("eta", options.eta) or EPS)
    setting = _setting(problem, power, math.inf, default_memory(problem), dense, limit)
    metric = NewtonMetric(setting, Hessian(objective, options.hess, options.hessp))
    parameters = Parameters(power, eta, "model", hessian=True, box=problem.box)
    return Method(metric, NewtonSigma(metric), Acceptance("model", eta), parameters)


def _setting(
    problem: Problem, power: float, budget: float, memory: int, dense: bool, limit: StepLimit
) -> Setting:
    exact_in_box = problem.x0.size <= DENSE_LIMIT
    return Setting(power, problem.box, problem.x_scale, budget, memory, exact_in_box, dense, limit)


def default_memory(problem: Problem) -> int:
    """Return the number of pairs that `arc` keeps."""
    n = problem.x0.size
    if problem.box is not None and n <= DENSE_LIMIT:
        return min(math.isqrt(_BOXED_WORK // n), _MOST_MEMORY)
    return _LEAN_MEMORY if n > _LEAN_ABOVE else min(max(_STORED // n, _MEMORY), _MOST_MEMORY)


class PaperParts:
    """The parts of the paper's solvers. The defaults are those of its numerical section."""

    def __init__(
        self,
        problem: Problem,
        options: PaperOptions,
        a: float | None = None,
        acceptance: str = "model",
        sigma: Any = "adaptive",
    ) -> None:
        if problem.box is not None:
            raise ValueError("The paper's solvers do not support finite `bounds`; use regmin.arc.")
        self._problem, self._n = problem, problem.x0.size
        tau, eta = number("tau", options.tau), fraction("eta1", options.eta1)
        self._regularization = Regularization(number("power", options.power, 3), tau)
        kind = choice("acceptance", acceptance, ("model", "quadratic", "always"))
        self._acceptance = Acceptance(kind, eta)
        self._lipschitz, self._condition2 = None, 0.0
        if options.lipschitz is not None:
            self._lipschitz = number("lipschitz", options.lipschitz, strict=True)
            self._condition2 = condition2_floor(self._lipschitz, tau, eta)
        self._claims_condition2 = kind == "always"  # otherwise L may serve only the fallback
        self._a = _floor(a, tau, self._condition2 if kind == "always" else 0.0)
        self._rule, self._sigma_max = _sigma_rule(sigma, options, eta)

    def method(self, inner: EuclideanMetric) -> Method:
        """Put the parts together, with the fallback and any scaling around the metric."""
        a, psi, scale = self._a, None, self._problem.x_scale
        if isinstance(inner, BlendedMetric):
            a, psi = inner.blending.a, None if callable(inner.blending.psi) else inner.blending.psi
        adaptive = isinstance(self._rule, AdaptiveSigma)
        switches = adaptive and not isinstance(inner, BacktrackingMetric)
        limit = self._sigma_max if switches else math.inf
        metric: Metric = FallbackMetric(inner, limit, self._condition2)
        if scale is not None:
            metric = ScaledMetric(metric, scale)
        test, lipschitz = self._acceptance, self._lipschitz if self._claims_condition2 else None
        parameters = Parameters(
            inner.power, test.eta, test.kind, inner.tau, a, psi, self._sigma_max, lipschitz,
            x_scale=scale, candidate=_CANDIDATES.get(type(inner)),
        )  # fmt: skip
        return Method(metric, self._rule, test, parameters)

    def identity(self, q0: Any = None) -> EuclideanMetric:
        """Return a multiple of the identity: constant if L is known, and else doubling."""
        regularization, a = self._regularization, self._a
        if q0 is not None:
            first = number("q0", q0, a or 2 * regularization.tau, strict=a is None)
            return BacktrackingMetric(regularization, first)
        if not self._condition2:
            return BacktrackingMetric(regularization, a)
        self._claims_condition2 = True
        return ConstantMetric(regularization, np.asarray(max(self._condition2, a or 0.0)), 0.0)

    def bfgs(self, options: BlendedOptions, second: bool = False) -> EuclideanMetric:
        """Return the blended BFGS metric."""
        blending, q0 = self._schedule(options, second)
        if q0 is not None and q0.ndim:
            require_dense("q0", self._n)
        return SpanBFGS(self._regularization, blending, q0)

    def diagonal(self, options: BlendedOptions, second: bool = False) -> EuclideanMetric:
        """Return the blended diagonal of the BFGS update."""
        blending, q0 = self._schedule(options, second)
        return DiagonalBFGS(self._regularization, blending, _diagonal(q0))

    def chosen(self, options: RegularizedOptions) -> EuclideanMetric:
        """Return the metric that the option `metric` stands for."""
        given, regularization, n = options.metric, self._regularization, self._n
        second = choice("blend", options.blend, ("first", "second")) == "second"
        if isinstance(given, str):
            choice("metric", given, ("bfgs", "diagonal", "hess", "identity"))
            if given == "identity":
                return self.identity(options.q0)
            if given != "hess":
                return (self.bfgs if given == "bfgs" else self.diagonal)(options, second)
            require_dense("metric", n)
            name, source = "hess", _hess_source(self._problem, options.hess)
        elif isinstance(given, HessianUpdateStrategy):
            require_dense("metric", n)
            name, source = "metric", strategy_source(given, n)
        elif callable(given) and not isinstance(given, LinearOperator):
            name, source = "metric", given
        elif isinstance(Q := symmetric_or_operator("metric", given, n), LinearOperator):
            return OperatorMetric(regularization, Q, self._a or 0.0)
        else:
            return ConstantMetric(regularization, Q, self._a or 0.0)
        return CandidateMetric(regularization, *self._schedule(options, second), source, name)

    def _schedule(self, options: BlendedOptions, second: bool) -> tuple[Blending, Array | None]:
        psi = options.psi if callable(options.psi) else number("psi", options.psi)
        a = self._a or 2 * self._regularization.tau + _FLOOR_MARGIN
        q0 = None if options.q0 is None else symmetric("q0", options.q0, self._n)
        return Blending(a, psi, second), q0


def _floor(a: Any, tau: float, condition2: float) -> float | None:
    """Return the a that the user or Condition 2 asks for, if either does."""
    if a is None:
        return condition2 or None
    if not (floor := number("a", a, -math.inf)) > 2 * tau:
        raise ValueError(
            f"`a` must exceed 2*tau = {2 * tau:g}; got {a!r}. Raise it or lower `tau`."
        )
    if floor < condition2:
        raise ValueError(
            f"`a` must be at least 2*tau + lipschitz/(1 - eta1) = {condition2:g} when every step "
            f"is taken; got {a!r}."
        )
    return floor


def _sigma_rule(given: Any, options: PaperOptions, eta1: float) -> tuple[SigmaRule, float]:
    high = number("sigma_max", options.sigma_max)

    def capped(name: str, value: Any) -> float:
        if (sigma := number(name, value)) > high:
            raise ValueError(f"`{name}` must not exceed sigma_max = {high:g}; got {sigma:g}.")
        return sigma

    if callable(given):
        return GivenSigma(capped("sigma0", options.sigma0), high, given), high
    if not isinstance(given, str):
        return GivenSigma(capped("sigma", given), high), high
    choice("sigma", given, ("adaptive",))
    first, low = capped("sigma0", options.sigma0), capped("sigma_min", options.sigma_min)
    return AdaptiveSigma(first, low, high, eta1, number("eta2", options.eta2, eta1)), high


def _diagonal(q0: Array | None) -> Array | None:
    if q0 is None or q0.ndim < 2:
        return q0
    if np.count_nonzero(q0) > np.count_nonzero(np.diag(q0)):
        raise ValueError(
            "`q0` must be a scalar or a diagonal for a diagonal metric; use arc2 or arc3."
        )
    return np.diag(q0)


def _hess_source(problem: Problem, given: Any) -> Source:
    n = problem.x0.size
    if isinstance(given, HessianUpdateStrategy):
        return strategy_source(given, n)
    if not callable(given):
        raise ValueError("`metric='hess'` needs `hess`: a callable or a HessianUpdateStrategy.")
    scale = problem.x_scale
    if scale is None:
        return lambda x, s, y, Q: given(x, *problem.args)
    squares = np.outer(scale, scale)
    return lambda x, s, y, Q: (
        squares * as_dense(symmetric("hess", given(x * scale, *problem.args), n), n)
    )
