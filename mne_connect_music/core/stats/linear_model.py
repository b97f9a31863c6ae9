"""One linear model under all tests over subjects: groups, pairs, a covariate, confounds.

The statistic is the tested regressor's slope over its sandwich error (HC2). For two groups
that is Welch's t, and for pairs the paired t. Studentised like this, a permutation test
holds its level where the scatter is unequal (DiCiccio and Romano 2017). What is permuted,
or flipped in sign, is what the confounds leave of the values (Freedman and Lane 1983).
"""

from dataclasses import dataclass
from itertools import combinations, permutations, product
from math import comb, factorial
from typing import Literal

import numpy as np
from scipy import stats
from scipy.linalg import orth

from ..linalg import Array

Kind = Literal["groups", "paired", "covariate"]
# A group needs 2 for a variance, and the interval of r needs 4 for Fisher's z.
FEWEST = {"groups": 2, "paired": 2, "covariate": 4}  # subjects, in each group


@dataclass(frozen=True)
class LinearModel:
    """A design as orthonormal columns: what is allowed for, and last what is tested.

    ``length`` is that of the last column before it was normalised.
    """

    kind: Kind
    basis: Array
    length: float

    @property
    def freedom(self) -> int:
        """The residuals' degrees of freedom."""
        return len(self.basis) - self.basis.shape[1]

    def adjust(self, y: Array) -> Array:
        """Take the confounds out of (n_subjects, n) values; the mean too, if not tested."""
        others = self.basis[:, :-1]
        return y - others @ (others.T @ y)

    def slope(self, y: Array) -> Array:
        """Return the difference between the sides, or the covariate's slope."""
        return self.basis[:, -1] @ y / self.length

    def fit(self, y: Array, keys: Array | None = None) -> tuple[Array, Array]:
        """Return the effect in adjusted values and its variance, for each row of keys.

        The design is rearranged in place of the values, and the residuals' squares are
        expanded, so that all permutations together cost a few matrix products.
        """
        leverage = np.sum(self.basis**2, axis=1)
        weights = self.basis[:, -1] ** 2 / np.maximum(1 - leverage, 1e-9)  # HC2
        gram = self.basis.T * weights @ self.basis
        if keys is None:
            basis, weights = self.basis.T[:, None], weights[None]
        elif self.kind == "paired":
            basis = self.basis.T[:, None] * np.where(keys < 0.5, -1.0, 1.0)
        else:
            order = np.argsort(keys, axis=1)
            basis, weights = self.basis.T[:, order], weights[order]
        slopes = basis @ y
        fitted = np.tensordot(gram, slopes, 1) - 2 * (basis * weights @ y)
        return slopes[-1], weights @ y**2 + np.sum(slopes * fitted, axis=0)

    def effect_size(self, y: Array, alpha: float) -> Array:
        """Return Hedges' g, g_z or Pearson's r, and the ends of its interval, as rows.

        With confounds, g is in units of the residuals' scatter, and r is partial.
        """
        y, sides = self.adjust(y), np.array([[0], [-1], [1]])
        (effect,), (variance,) = self.fit(y)
        squares = np.sum(y**2, axis=0)
        if self.kind == "covariate":
            r = np.clip(divide_by_root(effect, squares), -1 + 1e-12, 1 - 1e-12)
            reach = stats.norm.isf(alpha / 2) / np.sqrt(max(self.freedom - 1, 1e-9))
            return np.tanh(np.arctanh(r) + reach * sides)  # by Fisher's z
        pooled = np.maximum(squares - effect**2, 1e-12 * squares) / self.freedom
        size = divide_by_root(effect / self.length, pooled)
        error = divide_by_root(np.sqrt(np.abs(variance)) / self.length, pooled)
        # The second term is the error of the standard deviation that the size is in.
        error = np.sqrt(error**2 + size**2 / (2 * self.freedom))
        hedges = 1 - 3 / (4 * max(self.freedom, 2) - 1)
        return hedges * size + stats.t.isf(alpha / 2, self.freedom) * error * sides


@dataclass(frozen=True)
class GroupDesign:
    """What is compared. ``x`` is the covariate, or 1 for the first group and then 0.

    Paired values come as all subjects' first, and then their second in the same order.
    ``confounds`` has one row for each subject.
    """

    kind: Kind
    x: Array
    confounds: Array | None = None

    @property
    def n_subjects(self) -> int:
        """The number of people."""
        return len(self.x) // 2 if self.kind == "paired" else len(self.x)

    @property
    def n_arrangements(self) -> int:
        """The number of permutations that can give different statistics, up to sign."""
        if self.kind == "paired":
            return 2 ** (self.n_subjects - 1)
        if self.kind == "groups" and self.confounds is None:
            return comb(len(self.x), int(self.x.sum()))
        return factorial(len(self.x))

    def by_subject(self, values: Array) -> Array:
        """Give each subject one row: for pairs, the difference."""
        return np.subtract(*np.split(values, 2)) if self.kind == "paired" else values

    def trend(self, values: Array) -> Array:
        """Return the part of (n_values, ...) values that follows ``x``, with mean 0."""
        centred = self.x - self.x.mean()
        return np.multiply.outer(centred, centred @ values) / (centred @ centred)

    def model(self, present: Array | slice = slice(None)) -> LinearModel | None:
        """Set up the model of some subjects; None if they cannot show the effect."""
        x = self.x[: self.n_subjects][present]
        count = min(x.sum(), np.sum(1 - x)) if self.kind == "groups" else len(x)
        if count < FEWEST[self.kind]:
            return None
        others = np.zeros((len(x), 0))
        if self.confounds is not None:
            varying = self.confounds[present][
                :, np.ptp(self.confounds[present], axis=0) > 0
            ]
            if varying.size:
                others = orth((varying - varying.mean(axis=0)) / varying.std(axis=0), 1e-9)
        if self.kind != "paired":  # for pairs, the mean is what is tested
            x, others = x - x.mean(), np.c_[others, np.full(len(x), len(x) ** -0.5)]
        rest = x - others @ (others.T @ x)
        length = float(np.linalg.norm(rest))
        if length <= 1e-6 * np.linalg.norm(x) or len(x) < others.shape[1] + 2:
            return None
        return LinearModel(self.kind, np.c_[others, rest / length], length)

    def draw(self, n_resamples: int, seed: int, *, complete: bool = True) -> Array:
        """Return keys: sorted they give a permutation, and below 0.5 they flip a sign.

        Where there are few enough, these are all arrangements but the data's own, and
        the seed plays no part. That needs values that are ``complete``.
        """
        size = self.n_subjects
        if self.n_arrangements > n_resamples + 1 or not complete:
            return np.random.default_rng(seed).random((n_resamples, size))
        if self.kind == "paired":
            return np.array(list(product((1, 0), repeat=size))[1 : self.n_arrangements])
        if self.kind == "covariate" or self.confounds is not None:
            return np.array(list(permutations(range(size)))[1:])
        firsts = list(combinations(range(size), int(self.x.sum())))[1:]
        return np.array([[*one, *sorted({*range(size)} - {*one})] for one in firsts])


def divide_by_root(effect: Array, variance: Array) -> Array:
    """Divide by the root of a variance. Values that do not scatter give a finite ratio."""
    return effect / np.sqrt(np.maximum(variance, 1e-12 * effect**2 + 1e-300))
