"""The limited-memory BFGS matrix, in the compact form of Byrd, Nocedal and Schnabel (1994)."""

import numpy as np

from .linalg import Array


class Pairs:
    """H = V'DV + S'R^-T diag(s'y) R^-1 S, with V = I - Y'R^-1 S and a diagonal seed D.

    The rows of S and Y are ring buffers of the last `memory` pairs, and R is the upper
    triangle of SY' in order of age. R^-1 is kept rather than R, in the buffers' own order:
    dropping the oldest pair zeroes its row and column, so nothing is ever shifted or solved.
    """

    def __init__(self, seed: Array, memory: int) -> None:
        self.seed = seed
        self.memory = memory
        self._S, self._Y = np.empty((2, memory, seed.size))
        self._sy = np.zeros(memory)
        self._inverse_R = np.zeros((memory, memory))
        self.clear()

    @classmethod
    def of(cls, seed: Array, S: Array, Y: Array, memory: int) -> "Pairs":
        """Return the matrix of the rows of S and Y, oldest first."""
        pairs = cls(seed, memory)
        for s, y in zip(S[-memory:], Y[-memory:], strict=True):
            pairs.push(s, y, float(s @ y), pairs.weights(y))
        return pairs

    def clear(self) -> None:
        """Forget every pair."""
        self.slot = 0  # where the next pair goes; the oldest pair once the memory is full
        self._view(0)

    def oldest_first(self) -> tuple[Array, Array]:
        """Return copies of S and Y in order of age."""
        return np.roll(self.S, -self.slot, axis=0), np.roll(self.Y, -self.slot, axis=0)

    def weights(self, v: Array) -> Array:
        """Return R^-1 S v, the coefficients of the two-loop recursion's first loop."""
        return v.dot(self.S.T).dot(self.inverse_R.T)

    def push(self, s: Array, y: Array, sy: float, weights: Array) -> None:
        """Add a pair, given s'y > 0 and the weights of y."""
        slot, count = self.slot, len(self.sy)
        np.multiply(weights, -1 / sy, out=self._inverse_R[:count, slot])
        self._inverse_R[slot] = 0.0
        self._inverse_R[slot, slot] = 1 / sy
        self._S[slot], self._Y[slot], self._sy[slot] = s, y, sy
        self.slot = (slot + 1) % self.memory
        if count < self.memory:
            self._view(count + 1)

    def apply(self, v: Array, weights: Array | None = None) -> Array:
        """Return Hv for a vector, or for each row of a matrix."""
        if weights is None:
            weights = self.weights(v)
        result = weights.dot(self.Y)
        np.subtract(v, result, out=result)
        result *= self.seed
        result += (self.sy * weights - result.dot(self.Y.T)).dot(self.inverse_R).dot(self.S)
        return result

    def quadratic_form(self, v: Array, weights: Array) -> float:
        """Return v'Hv, given the weights of v, in one pass over the pairs."""
        rest = weights.dot(self.Y)
        rest -= v
        rest *= rest
        return float(rest.dot(self.seed) + weights.dot(self.sy * weights))

    def diagonal(self) -> Array:
        """Return the diagonal of H."""
        W, seeded = self.inverse_R @ self.S, self.Y * self.seed
        core = seeded @ self.Y.T + np.diag(self.sy)
        return self.seed + np.einsum("ij,ij->j", W, core @ W - 2 * seeded)

    def _view(self, count: int) -> None:
        self.S, self.Y, self.sy = self._S[:count], self._Y[:count], self._sy[:count]
        self.inverse_R = self._inverse_R[:count, :count]
