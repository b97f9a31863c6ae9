"""A whole study: from BIDS data or MNE-BIDS-Pipeline's derivatives to a group report."""
