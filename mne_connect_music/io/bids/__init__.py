"""A whole study: from BIDS data or MNE-BIDS-Pipeline's derivatives to a group report."""

from .study import StudyRun, run_bids

__all__ = ["StudyRun", "run_bids"]
