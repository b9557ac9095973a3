"""From a solver's own options to the parts of Algorithm 1."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from .core.acceptance import Acceptance
from .core.blending import Blending, condition2_floor
from .core.linalg import Array, as_dense
from .core.loop import Method
from .core.model import Metric, SigmaRule
from .core.pairs import Pairs
from .core.sigma import AdaptiveSigma, GivenSigma
from .core.trace import Parameters
from .core.validation import choice, fraction, number, symmetric, symmetric_or_operator
from .interface.hess_inv import DENSE_LIMIT, read_hess_inv0
from .interface.options import Problem
from .metrics.backtracking import BacktrackingMetric
from .metrics.candidates import CandidateMetric, Source, strategy_source
from .metrics.constant import ConstantMetric, OperatorMetric
from .metrics.dense import DenseMetric
from .metrics.diagonal_bfgs import DiagonalBFGS
from .metrics.euclidean import BlendedMetric, EuclideanMetric, Regularization
from .metrics.fallback import FallbackMetric
from .metrics.limited import LimitedMetric
from .metrics.own_norm import OwnNormMetric, Setting
from .metrics.own_norm_sigma import OwnNormSigma
from .metrics.scaled import ScaledMetric
from .metrics.span_bfgs import SpanBFGS

_ARC_ETA = 1e-4
_MEMORY, _LEAN_MEMORY = 20, 10
_LEAN_ABOVE = 5000  # variables, past which passes over the pairs are most of the solver's time
_FLOOR_MARGIN = 1e-6  # of the default a, above 2 tau


def own_norm_method(problem: Problem, options: Mapping[str, Any]) -> tuple[Method, Parameters]:
    """Assemble `arc`."""
    power = number("power", options["power"], 3)
    budget = number("metric_budget", options["metric_budget"])
    setting = Setting(power, problem.box, problem.x_scale, budget)
    metric = _own_norm_metric(setting, problem.x0.size, options["maxcor"], options["hess_inv0"])
    method = Method(metric, OwnNormSigma(metric), Acceptance("model", _ARC_ETA))
    return method, Parameters(power, _ARC_ETA, "model", metric_budget=budget, own_norm=True)


def _own_norm_metric(setting: Setting, n: int, maxcor: Any, hess_inv0: Any) -> OwnNormMetric:
    given = None if hess_inv0 is None else read_hess_inv0(hess_inv0, n)
    memory = None if maxcor is None else int(number("maxcor", maxcor, 1))
    if isinstance(given, Pairs):
        return LimitedMetric(setting, memory or given.memory, given)
    if given is not None and given.ndim == 2:
        if memory is None:
            return DenseMetric(setting, given)
        given = np.sum(given**2, axis=1)  # limited memory can hold only the diagonal
    if memory is None and n <= DENSE_LIMIT:
        return DenseMetric(setting, None if given is None else np.sqrt(given))
    return LimitedMetric(setting, memory or (_MEMORY if n <= _LEAN_ABOVE else _LEAN_MEMORY), given)


def paper_method(problem: Problem, options: Mapping[str, Any]) -> tuple[Method, Parameters]:
    """Assemble `regularized`, of which the paper's four variants are special cases."""
    if problem.box is not None:
        raise ValueError("The paper's solvers do not support finite `bounds`; use regmin.arc.")
    power, tau = number("power", options["power"], 3), number("tau", options["tau"])
    kind = choice("acceptance", options["acceptance"], ("model", "quadratic", "always"))
    eta = fraction("eta1", options["eta1"])
    lipschitz = options["lipschitz"]
    if lipschitz is not None:
        lipschitz = number("lipschitz", lipschitz, strict=True)
    condition2 = 0.0 if lipschitz is None else condition2_floor(lipschitz, tau, eta)
    a = _floor(options["a"], tau, condition2 if kind == "always" else 0.0)
    rule, sigma_max = _sigma_rule(options, eta)

    inner = _paper_metric(problem, options, Regularization(power, tau), a, condition2)
    psi = None
    if isinstance(inner, BlendedMetric):
        a, psi = inner.blending.a, None if callable(inner.blending.psi) else inner.blending.psi
    switches = isinstance(rule, AdaptiveSigma) and not isinstance(inner, BacktrackingMetric)
    metric: Metric = FallbackMetric(inner, sigma_max if switches else math.inf, condition2)
    if problem.x_scale is not None:
        metric = ScaledMetric(metric, problem.x_scale)
    if not (
        kind == "always"
        or (isinstance(options["metric"], str) and isinstance(inner, ConstantMetric))
    ):
        lipschitz = None  # it serves only the fallback, so Condition 2 is not claimed
    parameters = Parameters(
        power, eta, kind, tau, a, psi, sigma_max, lipschitz, x_scale=problem.x_scale
    )
    return Method(metric, rule, Acceptance(kind, eta)), parameters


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


def _sigma_rule(options: Mapping[str, Any], eta1: float) -> tuple[SigmaRule, float]:
    given, high = options["sigma"], number("sigma_max", options["sigma_max"])

    def capped(name: str) -> float:
        if (value := number(name, options[name])) > high:
            raise ValueError(f"`{name}` must not exceed sigma_max = {high:g}; got {value:g}.")
        return value

    if callable(given):
        return GivenSigma(capped("sigma0"), high, given), high
    if not isinstance(given, str):
        return GivenSigma(capped("sigma"), high), high
    choice("sigma", given, ("adaptive",))
    eta2 = number("eta2", options["eta2"], eta1)
    return AdaptiveSigma(capped("sigma0"), capped("sigma_min"), high, eta1, eta2), high


def _paper_metric(
    problem: Problem,
    options: Mapping[str, Any],
    regularization: Regularization,
    a: float | None,
    condition2: float,
) -> EuclideanMetric:
    given, n = options["metric"], problem.x0.size
    second = choice("blend", options["blend"], ("first", "second")) == "second"
    if isinstance(given, str):
        choice("metric", given, ("bfgs", "diagonal", "hess", "identity"))
    elif isinstance(given, LinearOperator) or not (
        callable(given) or isinstance(given, HessianUpdateStrategy)
    ):
        Q = symmetric_or_operator("metric", given, n)
        if isinstance(Q, LinearOperator):
            return OperatorMetric(regularization, Q, a or 0.0)
        return ConstantMetric(regularization, Q, a or 0.0)

    if given == "identity":
        if options["q0"] is not None:
            q0 = number("q0", options["q0"], a or 2 * regularization.tau, strict=a is None)
            return BacktrackingMetric(regularization, q0)
        if condition2:
            return ConstantMetric(regularization, np.asarray(max(condition2, a or 0.0)), 0.0)
        return BacktrackingMetric(regularization, a)

    psi = options["psi"] if callable(options["psi"]) else number("psi", options["psi"])
    blending = Blending(a or 2 * regularization.tau + _FLOOR_MARGIN, psi, second)
    first = None if options["q0"] is None else symmetric("q0", options["q0"], n)
    if given == "bfgs":
        return SpanBFGS(regularization, blending, first)
    if given == "diagonal":
        return DiagonalBFGS(regularization, blending, _diagonal(first))
    name = "hess" if given == "hess" else "metric"
    return CandidateMetric(regularization, blending, first, _source(problem, options, name), name)


def _diagonal(q0: Array | None) -> Array | None:
    if q0 is None or q0.ndim < 2:
        return q0
    if np.count_nonzero(q0) > np.count_nonzero(np.diag(q0)):
        raise ValueError(
            "`q0` must be a scalar or a diagonal for a diagonal metric; use arc2 or arc3."
        )
    return np.diag(q0)


def _source(problem: Problem, options: Mapping[str, Any], name: str) -> Source:
    given, n = options[name], problem.x0.size
    if isinstance(given, HessianUpdateStrategy):
        return strategy_source(given, n)
    if name == "metric":
        return given
    if not callable(given):
        raise ValueError("`metric='hess'` needs `hess`: a callable or a HessianUpdateStrategy.")
    scale = problem.x_scale
    if scale is None:
        return lambda x, s, y, Q: given(x, *problem.args)
    squares = np.outer(scale, scale)
    return lambda x, s, y, Q: (
        squares * as_dense(symmetric(name, given(x * scale, *problem.args), n), n)
    )
