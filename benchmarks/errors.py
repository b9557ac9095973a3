"""Standard errors from values of f alone: check_minimum, iminuit's HESSE and arc's hess_inv.

    python benchmarks/errors.py

The models are those of NIST's nonlinear regression datasets, with parameters near the certified
ones and simulated data. f is half a chi-square. The reference is its exact Hessian, by JAX.
"""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from harness import machine, print_table
from iminuit import Minuit
from problems import Array
from scipy.optimize import least_squares, minimize

import regmin

jax.config.update("jax_enable_x64", True)
exp = jnp.exp


def peak(t: Any, height: Any, centre: Any, width: Any) -> Any:
    return height * exp(-(((t - centre) / width) ** 2))


def rational(b: Any, t: Any) -> Any:
    k = len(b) // 2 + 1
    return jnp.polyval(b[:k][::-1], t) / (1 + t * jnp.polyval(b[k:][::-1], t))


MODELS = {  # the curve, its parameters, the range of t and the noise
    "Misra1a": (lambda b, t: b[0] * (1 - exp(-b[1] * t)), [239, 5.5e-4], (77, 760), 0.1),
    "Misra1c": (
        lambda b, t: b[0] * (1 - (1 + 2 * b[1] * t) ** -0.5),
        [636, 2.1e-4],
        (77, 760),
        0.06,
    ),
    "Chwirut": (lambda b, t: exp(-b[0] * t) / (b[1] + b[2] * t), [0.19, 6e-3, 0.01], (0.5, 6), 3),
    "DanWood": (lambda b, t: b[0] * t ** b[1], [0.77, 3.86], (1.3, 1.7), 0.03),
    "Lanczos": (
        lambda b, t: b[::2] @ exp(-jnp.outer(b[1::2], t)),
        [0.095, 1, 0.86, 3, 1.56, 5],
        (0, 1.15),
        1e-6,
    ),
    "Gauss": (
        lambda b, t: b[0] * exp(-b[1] * t) + peak(t, *b[2:5]) + peak(t, *b[5:]),
        [99, 0.011, 101, 112, 23, 74, 148, 20],
        (1, 250),
        2.3,
    ),
    "Kirby2": (rational, [1.67, -0.139, 2.6e-3, -1.7e-3, 2.2e-5], (10, 370), 0.16),
    "Hahn1": (rational, [1.08, -0.123, 4.1e-3, -1.4e-6, -5.8e-3, 2.4e-4, -1.2e-7], (15, 850), 0.08),
    "Thurber": (rational, [1288, 1491, 583, 75, 0.97, 0.4, 0.05], (-3, 2.2), 5),
    "MGH09": (
        lambda b, t: b[0] * (t * t + t * b[1]) / (t * t + t * b[2] + b[3]),
        [0.19, 0.19, 0.12, 0.14],
        (0.06, 4),
        1e-3,
    ),
    "MGH10": (lambda b, t: b[0] * exp(b[1] / (t + b[2])), [5.6e-3, 6181, 345], (50, 125), 2.6),
    "MGH17": (
        lambda b, t: b[0] + b[1] * exp(-t * b[3]) + b[2] * exp(-t * b[4]),
        [0.375, 1.94, -1.46, 0.0129, 0.0221],
        (0, 320),
        1e-3,
    ),
    "Eckerle4": (
        lambda b, t: peak(t, b[0] / b[1], b[2], 2**0.5 * b[1]),
        [1.55, 4.1, 451.5],
        (430, 470),
        7e-3,
    ),
    "Rat43": (
        lambda b, t: b[0] / (1 + exp(b[1] - b[2] * t)) ** (1 / b[3]),
        [700, 5.3, 0.76, 1.28],
        (1, 15),
        10,
    ),
    "Bennett5": (
        lambda b, t: b[0] * (b[1] + t) ** (-1 / b[2]),
        [-2524, 46.7, 0.93],
        (7.4, 12.3),
        2e-4,
    ),
}


def fits(seed: int) -> Iterator[tuple[str, Any, Array, Array, Array]]:
    """Yield the name, f, a start, the minimizer and its true standard errors."""
    rng = np.random.default_rng(seed)
    for name, (curve, values, span, noise) in MODELS.items():
        truth, t = np.array(values, dtype=float), np.linspace(*span, 60)
        data = curve(truth, t) + noise * rng.standard_normal(t.size)

        def residuals(
            b: Any, curve: Any = curve, t: Any = t, data: Any = data, noise: Any = noise
        ) -> Any:
            return (curve(b, t) - data) / noise

        tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "max_nfev": 5000}
        x = least_squares(
            jax.jit(residuals), truth, jax.jit(jax.jacfwd(residuals)), x_scale="jac", **tight
        ).x
        half = jax.jit(lambda b, residuals=residuals: jnp.sum(residuals(b) ** 2) / 2)
        scaled = np.array(jax.jit(jax.hessian(half))(x)) * np.outer(x, x)
        yield (
            name,
            lambda b, half=half: float(half(np.array(b))),
            truth,
            x,
            np.abs(x) * np.sqrt(np.diag(np.linalg.inv(scaled))),
        )


def estimates(f: Any, start: Array, x: Array) -> Iterator[tuple[Any, int]]:
    report = regmin.check_minimum(f, x)
    yield report.standard_errors, report.nfev
    minuit = Minuit(lambda b: f(b), x)
    minuit.errordef = Minuit.LIKELIHOOD
    yield np.array(minuit.hesse().errors), minuit.nfcn
    result = minimize(f, start, method=regmin.arc)
    yield np.sqrt(result.hess_inv.diagonal()), result.nfev


def main() -> None:
    print(machine())
    errors, calls, names = [], [], []
    for seed in range(2):
        for name, f, start, x, true in fits(seed):
            found = list(estimates(f, start, x))
            errors.append([np.abs(values / true - 1).max() for values, _ in found])
            calls.append([count for _, count in found])
            names.append(name)
    rows = []
    methods = ["check_minimum", "iminuit's HESSE", "arc's hess_inv"]
    for method, error, count in zip(
        methods, np.transpose(errors), np.transpose(calls), strict=True
    ):
        worst = f"{error.max():.2g} ({names[error.argmax()]})"
        rows.append(
            [
                method,
                f"{np.sum(error <= 0.01)} of {error.size}",
                worst,
                f"{np.median(count):.0f}",
                count.max(),
            ]
        )
    print_table(["method", "fits within 1%", "worst relative error", "median calls", "most"], rows)


if __name__ == "__main__":
    main()
