"""Fit a Weibull distribution to lifetimes near 3e6 by maximum likelihood, without a gradient."""

import numpy as np
from scipy import stats
from scipy.optimize import minimize

import regmin

lifetimes = 3e6 * np.random.RandomState(0).weibull(1.7, 200)


def negative_log_likelihood(parameters: np.ndarray) -> float:
    shape, scale = parameters
    return -stats.weibull_min.logpdf(lifetimes, shape, scale=scale).sum()


for name, method in {"L-BFGS-B": "L-BFGS-B", "regmin.arc": regmin.arc}.items():
    result = minimize(negative_log_likelihood, [1, 2e6], method=method)
    print(
        f"{name:<11} shape {result.x[0]:.3f}  scale {result.x[1]:.4g}  f {result.fun:.3f}", end=""
    )
    print(f"  success {result.success}")
