"""What makes a function one of regmin's solvers: the shared documentation, and shgo's hook."""

import inspect
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

Solver = TypeVar("Solver", bound=Callable[..., Any])

_ARGUMENTS = """\
fun, x0, args, jac, callback
    As for `scipy.optimize.minimize`, which passes them on.
hess, hessp, constraints
    A Hessian is ignored unless the metric uses it. A constraint is an error."""

_PAPER = """\
bounds
    A finite bound is an error; `arc` supports them.
power : float
    The power r >= 3 of the regularization.
tau : float
    The tolerance of the step; 0 solves for it to working precision.
sigma0, sigma_min, sigma_max : float
    The first sigma and its limits. If it would pass `sigma_max`, the metric of `arc1` takes
    over and ``result.fallback`` is True.
eta1, eta2 : float
    A step is accepted when rho >= `eta1`, and sigma is halved when rho >= `eta2`.
lipschitz : float, optional
    A Lipschitz constant L of the gradient, for the metric (2 tau + L/(1 - eta1)) I of `arc1`."""

_BLENDED = """\
a : float, optional
    The floor of Q_k is a + 1/(k+1). It must exceed 2 tau; the default is 2 tau + 1e-6.
q0 : float or array_like, optional
    Q_0 as a scalar, a diagonal or a matrix, with eigenvalues above a + 1. The default is
    max(2 (a + 1), |g_0|) I.
psi : float or callable
    Q may grow by the factor 1 + psi_k, where psi_k is ``psi / (k+1)**2`` or ``psi(k)``."""

_OPTIONS = """\
gtol, tol : float, optional
    Stop when the norm of the projected gradient is at most `gtol`, which defaults to `tol`.
    With neither, a scale-aware test applies that is at least as strict as SciPy's 1e-5.
norm : float
    The order of that norm.
ftol, xrtol : float, optional
    The tests of L-BFGS-B on the fall in f and of BFGS on the step. Off by default.
maxiter : int, optional
    The most accepted steps; 15000 by default.
maxfun : int, optional
    The most calls of `fun`, those for finite differences included.
maxtime : float, optional
    The most seconds, checked before each call of `fun`.
finite_diff : {"2-point", "3-point", "cs"}, optional
    The scheme when there is no `jac`. By default forward differences, then central ones.
eps, finite_diff_rel_step : float or array_like, optional
    An absolute or a relative difference step, in place of the automatic one.
workers : int or map-like callable, optional
    Spreads the calls for finite differences over processes.
x_scale : float or array_like, optional
    The typical size of each variable; as if the problem were posed in ``x / x_scale``.
noise : float, optional
    The known absolute error in f.
disp : bool, optional
    Print progress and a summary. Without it, ``iprint >= 0`` does the same.
return_all : bool
    Keep the iterates in ``result.allvecs``.
trace : bool
    Keep every trial in ``result.trace``, for `diagnose`.
**unknown
    SciPy's line-search options `c1`, `c2` and `maxls` have no effect. Any other option that
    is not None gives an `OptimizeWarning`.

Returns
-------
OptimizeResult
    With the fields of SciPy's BFGS, and `nrejected`. `status` is a value of `Status`."""


class _CustomName(str):
    """The name under which `shgo` looks a custom method up.

    `lmfit.minimize` calls ``method.lower()`` as well, and would silently run another algorithm
    for a name that it does not know. It starts by matching prefixes, which is refused here.
    """

    def startswith(self, *args: Any) -> NoReturn:
        raise TypeError(
            "A regmin solver is a callable, not the name of a method. With lmfit, use "
            "Minimizer(...).scalar_minimize(method=...)."
        )


def solver(function: Solver) -> Solver:
    """Fill in the shared parts of the docstring, and return the same plain function."""
    if function.__doc__:
        function.__doc__ = inspect.cleandoc(function.__doc__).format(
            arguments=_ARGUMENTS, paper=_PAPER, blended=_BLENDED, options=_OPTIONS
        )
    function.__dict__["lower"] = lambda: _CustomName("_custom")
    return function
