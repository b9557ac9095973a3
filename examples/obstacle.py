"""A membrane of least area, stretched over two obstacles: a sparse Hessian, with bounds."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize

import regmin

SIDE = 60  # inner grid points; the rim is held at height 0
difference = (SIDE + 1) * sparse.diags([1.0, -1.0], [0, -1], (SIDE + 1, SIDE))
padding = sparse.eye(SIDE + 1, SIDE)
Dx, Dy = sparse.kron(difference, padding).tocsr(), sparse.kron(padding, difference).tocsr()


def area(u):
    p, q = Dx @ u, Dy @ u
    element = np.sqrt(1 + p * p + q * q)
    return element.mean(), (Dx.T @ (p / element) + Dy.T @ (q / element)) / element.size


def hessian(u):
    p, q = Dx @ u, Dy @ u
    weight = (1 + p * p + q * q) ** -1.5 / p.size
    mixed = Dx.T @ sparse.diags(-p * q * weight) @ Dy
    along_x = Dx.T @ sparse.diags((1 + q * q) * weight) @ Dx
    along_y = Dy.T @ sparse.diags((1 + p * p) * weight) @ Dy
    return along_x + along_y + mixed + mixed.T


x, y = np.meshgrid(*[np.linspace(0, 1, SIDE + 2)[1:-1]] * 2)
bumps = 0.3 - 8 * ((x - 0.3) ** 2 + (y - 0.4) ** 2), 0.2 - 5 * ((x - 0.7) ** 2 + (y - 0.7) ** 2)
floor = np.maximum(*bumps).ravel()

result = minimize(
    area,
    np.maximum(floor, 0),
    jac=True,
    hess=hessian,
    bounds=Bounds(floor),
    method=regmin.arc_newton,
)
print(result.message)
print(f"area {result.fun:.6f}, touching at {np.sum(result.x == floor)} of {floor.size} points")
print(f"{result.nfev} evaluations and {result.nhev} Hessians")
raise SystemExit(not result.success)
