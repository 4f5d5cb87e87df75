"""A Gaussian in the two forms that problems come in: a filter's covariance, and the information of rows.

Information may be singular; the mean is then one of the minimisers. Operations that add data also return the
residual sum that they add.
"""

from typing import NamedTuple

import numpy as np

from sensors.arrays import Floats, Ints

_NULL = 1e-12  # eigenvalues below this share of the largest are rounding error


def pseudo_inverse(information: Floats) -> tuple[Floats, int]:
    """The pseudo-inverse of a symmetric matrix, and its rank. What is not finite gives NaN, with full rank."""
    if not np.isfinite(information).all():
        return np.full_like(information, np.nan), len(information)
    values, vectors = np.linalg.eigh(information)
    kept = values > _NULL * values.max(initial=0.0)
    return (vectors[:, kept] / values[kept]) @ vectors[:, kept].T, int(kept.sum())


def inverse(matrix: Floats) -> Floats:
    """Of a symmetric matrix. Inverting magnifies rounding errors that are not symmetric, so they are taken out."""
    try:
        back = np.asarray(np.linalg.inv(matrix), np.float64)
    except np.linalg.LinAlgError:
        return pseudo_inverse(matrix)[0]
    return 0.5 * (back + back.T)


def block(matrix: Floats, rows: Ints, columns: Ints) -> Floats:
    return matrix.take(rows, 0).take(columns, 1)


def others(indices: Ints, count: int) -> Ints:
    rest = np.ones(count, bool)
    rest[indices] = False
    return np.flatnonzero(rest)


class Moments(NamedTuple):
    mean: Floats
    matrix: Floats  # the covariance

    def marginal(self, kept: Ints) -> "Moments":
        return Moments(self.mean[kept], block(self.matrix, kept, kept))

    def given(self, known: Ints, values: Floats) -> "Moments":
        rest = others(known, len(self.mean))
        cross = block(self.matrix, rest, known)
        gain = cross @ inverse(block(self.matrix, known, known))
        return Moments(
            self.mean[rest] + gain @ (values - self.mean[known]), block(self.matrix, rest, rest) - gain @ cross.T
        )

    def transformed(self, matrix: Floats) -> "Moments":
        return Moments(matrix @ self.mean, matrix @ self.matrix @ matrix.T)

    def observed(self, rows: Floats, innovation: Floats, noise: Floats) -> tuple["Moments", float]:
        cross = self.matrix @ rows.T
        weight = inverse(rows @ cross + noise)
        gain = cross @ weight
        posterior = Moments(self.mean + gain @ innovation, self.matrix - gain @ cross.T)
        return posterior, float(innovation @ weight @ innovation)


class Information(NamedTuple):
    mean: Floats
    matrix: Floats  # the information

    def marginal(self, kept: Ints) -> "Information":
        if len(kept) == len(self.mean):
            return Information(self.mean[kept], block(self.matrix, kept, kept))
        rest = others(kept, len(self.mean))
        cross = block(self.matrix, kept, rest)
        lost = cross @ pseudo_inverse(block(self.matrix, rest, rest))[0] @ cross.T
        whole = block(self.matrix, kept, kept)
        left = whole - lost
        if np.isfinite(left).all():  # where all cancels, the rounding error must not pass for information
            values, vectors = np.linalg.eigh(left)
            left = (vectors * np.where(values > _NULL * np.trace(whole), values, 0.0)) @ vectors.T
        return Information(self.mean[kept], left)

    def given(self, known: Ints, values: Floats) -> "Information":
        rest = others(known, len(self.mean))
        left = block(self.matrix, rest, rest)
        shift = pseudo_inverse(left)[0] @ block(self.matrix, rest, known) @ (values - self.mean[known])
        return Information(self.mean[rest] - shift, left)

    def transformed(self, matrix: Floats) -> "Information":
        back = np.linalg.inv(matrix)
        return Information(matrix @ self.mean, back.T @ self.matrix @ back)

    def observed(self, rows: Floats, innovation: Floats, noise: Floats) -> tuple["Information", float]:
        return self.weighted(rows, innovation, inverse(noise))

    def weighted(self, rows: Floats, innovation: Floats, weight: Floats) -> tuple["Information", float]:
        total = self.matrix + rows.T @ weight @ rows
        step = pseudo_inverse(total)[0] @ (rows.T @ weight @ innovation)
        left = innovation - rows @ step
        return Information(self.mean + step, total), max(float(step @ self.matrix @ step + left @ weight @ left), 0.0)


Gaussian = Moments | Information
