"""Which result a figure was given. The results' classes lie in the layers above."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._checks import check_type

if TYPE_CHECKING:
    from typing_extensions import TypeIs

    from ..connectivity.localizers.sources import Sources
    from ..connectivity.networks.result import Networks


def is_networks(value: object) -> TypeIs[Networks]:
    """Tell the result of ``find_networks``."""
    return _is_kind(value, ["Networks"])


def is_sources(value: object) -> TypeIs[Sources]:
    """Tell the result of a localiser."""
    return _is_kind(value, ["Sources"])


def check_result(name: str, value: object, kinds: list[str], description: str) -> None:
    """Require one of these kinds of result, which ``description`` puts in words."""
    check_type(name, value, object if _is_kind(value, kinds) else (), description)


def _is_kind(value: object, kinds: list[str]) -> bool:
    return any(cls.__name__ in kinds for cls in type(value).__mro__)
