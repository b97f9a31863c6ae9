"""Classes from continuous labels, and label noise."""

from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._checks import Seed, check_count, check_option, check_range, make_seed
from .._docs import fill_doc
from ..core.linalg import Array
from ..core.power.labels import add_class_noise, add_continuous_noise, percentile_classes

Labels: TypeAlias = ArrayLike | pd.Series | pd.DataFrame
_MANY = 20  # distinct whole numbers, beyond which they may not be classes


def make_classes(labels: Labels, n_classes: int = 2) -> Labels:
    """Cut continuous labels into classes of equal size, at their percentiles.

    Parameters
    ----------
    labels : array-like, shape (n_epochs,) or (n_epochs, n_sources)
        The labels. Each column is cut on its own.
    n_classes : int
        The number of classes.

    Returns
    -------
    classes : array | Series | DataFrame
        0 for the lowest labels, up to ``n_classes - 1``, in the form of ``labels``.

    Examples
    --------
    >>> make_classes([0.3, 0.1, 0.9, 0.5, 0.2, 0.7], 3).tolist()
    [1, 0, 2, 1, 0, 2]
    """
    columns = _as_columns(labels).astype(float)
    n_classes = check_count("n_classes", n_classes, 2, max(2, len(columns)))
    classes = percentile_classes(columns, n_classes)
    if not all((classes == k).any(axis=0).all() for k in range(n_classes)):
        raise ValueError(
            f"The labels have too few distinct values to fill {n_classes} classes. Ask "
            "for fewer classes."
        )
    return _shaped_like(labels, list(classes.T))


@fill_doc
def add_label_noise(
    labels: Labels, level: float, *, rng: Seed = None, kind: str = "auto"
) -> Labels:
    """Return labels with a known amount of noise.

    Parameters
    ----------
    labels : array-like, shape (n_epochs,) or (n_epochs, n_sources)
        Continuous labels or classes. Each column gets its own noise.
    level : float
        The noise level ξ, from 0 to 1. Continuous labels get Gaussian noise that
        leaves a correlation of exactly 1 - ξ with the clean ones, so ξ must be below
        1, and noisy power can be negative. Of class labels, a share of ξ / 2 (to the
        nearest label) moves to another class, each as likely.
    {rng}
    kind : 'auto' | 'continuous' | 'classes'
        What the labels are. ``'auto'`` takes names, booleans and whole numbers as
        classes, and other numbers as continuous.

    Returns
    -------
    noisy : array | Series | DataFrame
        The noisy labels, in the form of ``labels``.

    Examples
    --------
    >>> z = np.linspace(0, 1, 100)
    >>> print(np.corrcoef(z, add_label_noise(z, 0.25, rng=0))[0, 1].round(3))
    0.75
    >>> y = np.arange(100) % 2
    >>> print(np.mean(add_label_noise(y, 0.2, rng=0) != y))
    0.1
    """
    level = check_range("level", level, 0, 1)
    check_option("kind", kind, ("auto", "continuous", "classes"))
    generator = np.random.default_rng(make_seed(rng))
    columns = list(_as_columns(labels).T)
    if isinstance(labels, pd.DataFrame):  # whose columns can differ in type
        columns = [column.to_numpy() for _, column in labels.items()]
    noisy = [_add_noise(column, level, kind, generator) for column in columns]
    return _shaped_like(labels, noisy)


def _add_noise(values: Array, level: float, kind: str, rng: np.random.Generator) -> Array:
    if values.dtype == object:
        values = pd.Series(values).infer_objects().to_numpy()
    classes, codes = np.unique(values, return_inverse=True)
    if len(classes) < 2:
        raise ValueError("The labels are all the same. Noise needs labels that vary.")
    if kind == "classes" or (kind == "auto" and _are_classes(classes)):
        return classes[add_class_noise(codes, len(classes), level, rng)]
    if level == 1 or len(values) < 3:
        raise ValueError(
            "Noise on continuous labels needs a level below 1 and at least 3 labels, "
            f"got level={level:g} and {len(values)} labels."
        )
    return add_continuous_noise(values.astype(float), level, rng)


def _are_classes(distinct: Array) -> bool:
    if distinct.dtype.kind == "f":
        return len(distinct) <= _MANY and bool((distinct == distinct.round()).all())
    if distinct.dtype.kind in "iu" and len(distinct) > _MANY:
        raise ValueError(
            f"The labels are {len(distinct)} different integers, which could be classes "
            "or measurements. Pass kind='classes' or kind='continuous'."
        )
    return True


def _as_columns(labels: Labels) -> Array:
    values = np.asarray(labels)
    if values.ndim not in (1, 2) or not values.size:
        raise ValueError(
            "labels must have shape (n_epochs,) or (n_epochs, n_sources), got "
            f"{values.shape}. Of a PosthocLabels, pass its labels attribute."
        )
    if pd.isna(values).any() or (values.dtype.kind == "f" and np.isinf(values).any()):
        raise ValueError("The labels contain NaN or infinite values. Drop those epochs.")
    return values.reshape(len(values), -1)


def _shaped_like(labels: Labels, columns: list[Array]) -> Labels:
    if isinstance(labels, pd.DataFrame):
        frame = pd.DataFrame(dict(enumerate(columns)), index=labels.index)
        return frame.set_axis(labels.columns, axis=1)
    if isinstance(labels, pd.Series):
        return pd.Series(columns[0], index=labels.index, name=labels.name)
    return np.column_stack(columns).reshape(np.shape(labels))
