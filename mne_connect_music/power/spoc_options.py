"""The options of a SPoC analysis."""

from typing import NamedTuple

import mne

from ..adapters.epochs.folds import Splits
from ..adapters.options import Clean, Rank

NULLS = ("auto", "prewhiten", "shift", "phase", "shuffle")


class SPoCOptions(NamedTuple):
    """The ``parameters`` of a result. The defaults say what an older file did."""

    fmin: float | None
    fmax: float | None
    method: str
    n_components: int
    cv: Splits
    n_permutations: int
    null: str
    reg: float
    n_ssd: int | None
    n_restarts: int
    target_summary: str
    tmin: float | None
    tmax: float | None
    noise_cov: mne.Covariance | None
    rank: Rank
    seed: int | None
    clean: Clean = False
    tune: bool = False

    @property
    def tuned(self) -> bool:
        """Whether the fit is tuned, which ``reg`` and ``n_ssd`` take the place of."""
        return self.tune and not (self.reg or self.n_ssd)
