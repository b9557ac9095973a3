"""The solvers, each a callable for ``scipy.optimize.minimize(method=...)``.

The options are spelt out in every signature so that `help`, editors and type checkers see them.
"""

import math
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .assembly import own_norm_method, paper_method
from .interface.run import solve
from .interface.solver import solver

# What the paper's numerical section fixes for all four variants.
_ARC = {"acceptance": "model", "sigma": "adaptive", "blend": "first"}


@solver
def arc(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    jac: Callable[..., Any] | None = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    maxcor: int | None = None,
    hess_inv0: Any = None,
    power: float = 3,
    metric_budget: float = 1e12,
    gtol: float | None = None,
    tol: float | None = None,
    norm: float = math.inf,
    ftol: float | None = None,
    xrtol: float | None = None,
    maxiter: float | None = None,
    maxfun: float | None = None,
    maxtime: float | None = None,
    finite_diff: str | None = None,
    eps: ArrayLike | None = None,
    finite_diff_rel_step: ArrayLike | None = None,
    workers: int | Callable[..., Any] | None = None,
    x_scale: ArrayLike | None = None,
    noise: float | None = None,
    disp: bool | None = None,
    iprint: int | None = None,
    return_all: bool = False,
    trace: bool = False,
    **unknown: Any,
) -> OptimizeResult:
    """Minimize a smooth function, with or without bounds: the replacement for BFGS and L-BFGS-B.

    A quasi-Newton model is regularized in its own norm, which is regmin's extension of the
    paper's Algorithm 1. On a pseudoconvex function with a minimizer, and while no bound is
    active, the whole sequence of iterates converges in exact arithmetic.

    Parameters
    ----------
    {arguments}
    bounds : Bounds or sequence of pairs, optional
        `fun` is never called outside them.
    maxcor : int, optional
        Use the limited-memory metric, with this many pairs. By default the metric is dense
        up to 150 variables, has 20 pairs up to 5000, and 10 above.
    hess_inv0 : array_like or LinearOperator, optional
        The first inverse metric, such as an earlier result's `hess_inv`.
    power : float
        The power r >= 3 of the regularization.
    metric_budget : float
        The most that the metric may grow and shrink in all, in natural logarithms, before it
        is held fixed. ``result.metric_spent`` is what the run used.
    {options}

    Examples
    --------
    >>> import regmin
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> result = minimize(rosen, [-1.2, 1], jac=rosen_der, method=regmin.arc)
    >>> result.success, result.x.round(4)
    (True, array([1., 1.]))
    >>> minimize(rosen, [0, 0], bounds=[(None, 0.5), (None, None)], method=regmin.arc).x.round(4)
    array([0.5 , 0.25])
    """
    return solve(own_norm_method, locals())


@solver
def arc1(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    jac: Callable[..., Any] | None = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    power: float = 3,
    tau: float = 0,
    sigma0: float = 1,
    sigma_min: float = 1e-6,
    sigma_max: float = 1e15,
    eta1: float = 0.1,
    eta2: float = 0.9,
    lipschitz: float | None = None,
    gtol: float | None = None,
    tol: float | None = None,
    norm: float = math.inf,
    ftol: float | None = None,
    xrtol: float | None = None,
    maxiter: float | None = None,
    maxfun: float | None = None,
    maxtime: float | None = None,
    finite_diff: str | None = None,
    eps: ArrayLike | None = None,
    finite_diff_rel_step: ArrayLike | None = None,
    workers: int | Callable[..., Any] | None = None,
    x_scale: ArrayLike | None = None,
    noise: float | None = None,
    disp: bool | None = None,
    iprint: int | None = None,
    return_all: bool = False,
    trace: bool = False,
    **unknown: Any,
) -> OptimizeResult:
    """Minimize by the paper's ARC1, whose metric is a constant multiple of the identity.

    Without `lipschitz`, L starts from a low guess that is doubled on each rejection.
    Time and memory are O(n).

    Parameters
    ----------
    {arguments}
    {paper}
    {options}

    Examples
    --------
    >>> import regmin
    >>> from scipy.optimize import minimize
    >>> def f(x):
    ...     return (x[0] - 1) ** 2 + 3 * (x[1] - 2) ** 2
    >>> result = minimize(f, [0, 0], method=regmin.arc1, options={{"lipschitz": 6}})
    >>> result.success, result.x.round(3)
    (True, array([1., 2.]))
    """
    return solve(paper_method, locals() | _ARC | {"metric": "identity", "a": None, "q0": None})


@solver
def arc2(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    jac: Callable[..., Any] | None = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    power: float = 3,
    tau: float = 0,
    sigma0: float = 1,
    sigma_min: float = 1e-6,
    sigma_max: float = 1e15,
    eta1: float = 0.1,
    eta2: float = 0.9,
    lipschitz: float | None = None,
    a: float | None = None,
    q0: ArrayLike | None = None,
    psi: float | Callable[[int], float] = 1e8,
    gtol: float | None = None,
    tol: float | None = None,
    norm: float = math.inf,
    ftol: float | None = None,
    xrtol: float | None = None,
    maxiter: float | None = None,
    maxfun: float | None = None,
    maxtime: float | None = None,
    finite_diff: str | None = None,
    eps: ArrayLike | None = None,
    finite_diff_rel_step: ArrayLike | None = None,
    workers: int | Callable[..., Any] | None = None,
    x_scale: ArrayLike | None = None,
    noise: float | None = None,
    disp: bool | None = None,
    iprint: int | None = None,
    return_all: bool = False,
    trace: bool = False,
    **unknown: Any,
) -> OptimizeResult:
    """Minimize by the paper's ARC2: the BFGS update, blended in by the paper's first rule.

    With a scalar `q0`, iteration k takes O(nk + k^3) time and O(nk) memory.

    Parameters
    ----------
    {arguments}
    {paper}
    {blended}
    {options}

    Examples
    --------
    >>> import regmin
    >>> from scipy.optimize import minimize
    >>> def f(x):
    ...     return (x[0] - 1) ** 2 + 3 * (x[1] - 2) ** 2
    >>> result = minimize(f, [0, 0], method=regmin.arc2)
    >>> result.success, result.x.round(3)
    (True, array([1., 2.]))
    """
    return solve(paper_method, locals() | _ARC | {"metric": "bfgs"})


@solver
def arc3(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    jac: Callable[..., Any] | None = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    power: float = 3,
    tau: float = 0,
    sigma0: float = 1,
    sigma_min: float = 1e-6,
    sigma_max: float = 1e15,
    eta1: float = 0.1,
    eta2: float = 0.9,
    lipschitz: float | None = None,
    a: float | None = None,
    q0: ArrayLike | None = None,
    psi: float | Callable[[int], float] = 1e8,
    gtol: float | None = None,
    tol: float | None = None,
    norm: float = math.inf,
    ftol: float | None = None,
    xrtol: float | None = None,
    maxiter: float | None = None,
    maxfun: float | None = None,
    maxtime: float | None = None,
    finite_diff: str | None = None,
    eps: ArrayLike | None = None,
    finite_diff_rel_step: ArrayLike | None = None,
    workers: int | Callable[..., Any] | None = None,
    x_scale: ArrayLike | None = None,
    noise: float | None = None,
    disp: bool | None = None,
    iprint: int | None = None,
    return_all: bool = False,
    trace: bool = False,
    **unknown: Any,
) -> OptimizeResult:
    """Minimize by the paper's ARC3: the BFGS update, blended in by the paper's second rule.

    With a scalar `q0`, iteration k takes O(nk + k^3) time and O(nk) memory.

    Parameters
    ----------
    {arguments}
    {paper}
    {blended}
    {options}

    Examples
    --------
    >>> import regmin
    >>> from scipy.optimize import minimize
    >>> def f(x):
    ...     return (x[0] - 1) ** 2 + 3 * (x[1] - 2) ** 2
    >>> result = minimize(f, [0, 0], method=regmin.arc3)
    >>> result.success, result.x.round(3)
    (True, array([1., 2.]))
    """
    return solve(paper_method, locals() | _ARC | {"metric": "bfgs", "blend": "second"})


@solver
def arc4(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    jac: Callable[..., Any] | None = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    power: float = 3,
    tau: float = 0,
    sigma0: float = 1,
    sigma_min: float = 1e-6,
    sigma_max: float = 1e15,
    eta1: float = 0.1,
    eta2: float = 0.9,
    lipschitz: float | None = None,
    a: float | None = None,
    q0: ArrayLike | None = None,
    psi: float | Callable[[int], float] = 1e8,
    gtol: float | None = None,
    tol: float | None = None,
    norm: float = math.inf,
    ftol: float | None = None,
    xrtol: float | None = None,
    maxiter: float | None = None,
    maxfun: float | None = None,
    maxtime: float | None = None,
    finite_diff: str | None = None,
    eps: ArrayLike | None = None,
    finite_diff_rel_step: ArrayLike | None = None,
    workers: int | Callable[..., Any] | None = None,
    x_scale: ArrayLike | None = None,
    noise: float | None = None,
    disp: bool | None = None,
    iprint: int | None = None,
    return_all: bool = False,
    trace: bool = False,
    **unknown: Any,
) -> OptimizeResult:
    """Minimize by the paper's ARC4: the diagonal of the BFGS update, by the paper's first rule.

    Time and memory are O(n), and `q0` has to be diagonal.

    Parameters
    ----------
    {arguments}
    {paper}
    {blended}
    {options}

    Examples
    --------
    >>> import regmin
    >>> from scipy.optimize import minimize
    >>> def f(x):
    ...     return (x[0] - 1) ** 2 + 3 * (x[1] - 2) ** 2
    >>> result = minimize(f, [0, 0], method=regmin.arc4)
    >>> result.success, result.x.round(3)
    (True, array([1., 2.]))
    """
    return solve(paper_method, locals() | _ARC | {"metric": "diagonal"})


@solver
def regularized(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    jac: Callable[..., Any] | None = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    metric: Any = "bfgs",
    blend: str = "first",
    acceptance: str = "model",
    sigma: str | float | Callable[[int, float, float], float] = "adaptive",
    power: float = 3,
    tau: float = 0,
    sigma0: float = 1,
    sigma_min: float = 1e-6,
    sigma_max: float = 1e15,
    eta1: float = 0.1,
    eta2: float = 0.9,
    lipschitz: float | None = None,
    a: float | None = None,
    q0: ArrayLike | None = None,
    psi: float | Callable[[int], float] = 1e8,
    gtol: float | None = None,
    tol: float | None = None,
    norm: float = math.inf,
    ftol: float | None = None,
    xrtol: float | None = None,
    maxiter: float | None = None,
    maxfun: float | None = None,
    maxtime: float | None = None,
    finite_diff: str | None = None,
    eps: ArrayLike | None = None,
    finite_diff_rel_step: ArrayLike | None = None,
    workers: int | Callable[..., Any] | None = None,
    x_scale: ArrayLike | None = None,
    noise: float | None = None,
    disp: bool | None = None,
    iprint: int | None = None,
    return_all: bool = False,
    trace: bool = False,
    **unknown: Any,
) -> OptimizeResult:
    """Minimize by the paper's Algorithm 1 or 2, with each part open to choice.

    With its defaults this is `arc2`.

    Parameters
    ----------
    {arguments}
    metric : str, matrix, callable or HessianUpdateStrategy
        A constant Q is a scalar, a diagonal, a dense or sparse matrix, or a `LinearOperator`,
        with eigenvalues above 2 tau. "identity" is the metric of `arc1`; given a scalar `q0`,
        it starts there and doubles on each rejection.

        The rest are sources of symmetric candidates, which are blended in after each accepted
        step: "bfgs", "diagonal" (as in `arc4`), "hess" for the `hess` argument, one of SciPy's
        strategies, or ``metric(x, s, y, Q)``. That takes the new point, the step, the change
        in the gradient and Q_k, and returns a scalar, a diagonal, a matrix, or None to keep Q_k.
    blend : {{"first", "second"}}
        Which of the paper's two rules sets the candidate's weight beta.
    acceptance : {{"model", "quadratic", "always"}}
        Compare the decrease with that of the regularized model, or of its quadratic part; or
        take every step, as Algorithm 2 does. Given `lipschitz`, that enforces Condition 2.
    sigma : "adaptive", float or callable
        The paper's rule, a constant (0 included), or ``sigma(k, sigma_k, rho_k)``, which
        returns the next one. Only the first falls back to the metric of `arc1`.
    {paper}
    {blended}
    {options}

    Examples
    --------
    >>> import regmin
    >>> from scipy.optimize import minimize

    The gradient method, with the constant step 1/4:

    >>> options = {{"metric": 4.0, "sigma": 0, "acceptance": "always", "maxiter": 3}}
    >>> minimize(lambda x: x @ x, [8.0], jac=lambda x: 2 * x, method=regmin.regularized,
    ...          options=options).x
    array([1.])
    """
    return solve(paper_method, locals())
