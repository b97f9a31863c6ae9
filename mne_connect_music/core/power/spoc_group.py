"""Combining the subjects' tests of their held-out scores.

A test across subjects, by the signs or the spread of their scores, has little to go on in
a small study: four signs cannot give p below 1/16. And as a held-out score is not truly
negative in anyone, it too would only show that someone has the effect. Each subject's own
surrogates say far more. Their p-values are combined by Fisher's method, and the same for
all but the smallest ones bounds how many subjects have the effect (Benjamini and Heller
2008).
"""

import numpy as np
from scipy.special import chdtrc

from ..linalg import Array


def partial_conjunction(p_values: Array) -> Array:
    """Return the p-values for an effect in at least 1, 2, ... n independent subjects."""
    evidence = np.cumsum(-2 * np.log(np.sort(p_values)[::-1]))
    combined = chdtrc(2 * np.arange(1, len(p_values) + 1), evidence)[::-1]
    # The claims are tested in turn, so that all of them together keep the level.
    return np.maximum.accumulate(combined)
