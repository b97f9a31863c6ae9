"""The checked options of ``measure_links``."""

from __future__ import annotations

from dataclasses import dataclass

from ..._checks import Seed, check_range, check_resamples, make_seed


@dataclass(frozen=True)
class LinkSettings:
    """The options of the filters and of the tests."""

    n_resamples: int
    alpha: float
    reg: float
    mismatch: float
    seed: int

    @classmethod
    def check(
        cls, n_resamples: int, alpha: float, reg: float, mismatch: float, rng: Seed
    ) -> LinkSettings:
        """Check a call's arguments."""
        alpha = check_range("alpha", alpha, 1e-6, 0.5)
        return cls(
            check_resamples(n_resamples, alpha),
            alpha,
            check_range("reg", reg, 0, 1e6),
            check_range("mismatch, a share,", mismatch, 0, 0.5),
            make_seed(rng),
        )
