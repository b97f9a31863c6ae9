"""One account of a study's methods, from those of its subjects."""

import re
from collections.abc import Iterable, Sequence
from itertools import zip_longest

_NUMBER = re.compile(r"(?<![\w.])(\d+(?:\.\d+)?(?:e-?\d+)?)(?!\w)")
_BAND = re.compile(r"\b(?:in|at) ([\d.]+)(?:-([\d.]+))? Hz")
_SENTENCE_END = re.compile(r"(?<=\.)\s+(?=[A-Z])")
_IN_SOME = re.compile(r" \(\d+ of \d+ recordings\)")
# What follows a colon or stands in brackets is a subject's own: names of channels, say.
_DETAILS = re.compile(r": .*(?=\.$)| \([^)]*\)")


def merge_texts(texts: Sequence[str]) -> str:
    """Say once what the subjects' texts say, with a range where their numbers differ.

    A sentence that only some have says in how many.
    """
    found: dict[str, dict[int, str]] = {}
    for subject, text in enumerate(texts):
        for sentence in filter(None, _SENTENCE_END.split(text.strip())):
            # Sentences are one if they match without details, bands, numbers and plurals.
            gist = _BAND.sub("@", _DETAILS.sub("", sentence))
            gist = re.sub(r"s\b", "", _NUMBER.sub("#", gist))
            found.setdefault(gist, {})[subject] = sentence
    merged = []
    for versions in found.values():
        sentence = _merge(list(versions.values()))
        if len(versions) < len(texts):
            sentence = (
                f"{sentence.rstrip('.')} ({len(versions)} of {len(texts)} recordings)."
            )
        merged.append(sentence)
    return " ".join(merged)


def merge_methods(texts: Sequence[str]) -> list[str]:
    """Merge whole methods paragraph by paragraph, without software and references."""
    steps = [text.split("The analysis used mne-connect-music")[0] for text in texts]
    parts = zip_longest(*(text.strip().split("\n\n") for text in steps), fillvalue="")
    return list(filter(None, map(merge_texts, parts)))


def join_methods(data: str, subjects: Sequence[str], later: Iterable[str]) -> list[str]:
    """Give the subjects' methods with ranges, and then what ``later`` paragraphs add."""
    first, *parts = merge_methods(subjects)
    parts = [f"{data} {first}", *parts]
    said = {x for part in parts for x in _SENTENCE_END.split(_IN_SOME.sub("", part))}
    for part in later:
        parts.append(
            " ".join(
                x for x in _SENTENCE_END.split(part) if _IN_SOME.sub("", x) not in said
            )
        )
    return list(dict.fromkeys(filter(None, parts)))


def span(numbers: Sequence[float], style: str = "g") -> str:
    """Give one number, or the range of those that differ."""
    low, high = (format(edge(numbers), style) for edge in (min, max))
    return low if low == high else f"{low} to {high}"


def _unite_bands(sentences: list[str]) -> list[str]:
    """Give bands that differ their common range, as a range for each edge is a riddle."""
    united = []
    for same in zip(*map(_BAND.finditer, sentences), strict=True):
        edges = [float(edge) for band in same for edge in band.groups() if edge]
        alike = len({band[0] for band in same}) == 1
        united.append(same[0][0] if alike else f"at frequencies from {span(edges)} Hz")
    parts = (_BAND.split(sentence)[::3] for sentence in sentences)
    return ["".join(map("".join, zip_longest(x, united, fillvalue=""))) for x in parts]


def _merge(sentences: list[str]) -> str:
    if len({_NUMBER.sub("#", _BAND.sub("@", sentence)) for sentence in sentences}) > 1:
        sentences = [_DETAILS.sub("", sentence) for sentence in sentences]
    sentences = _unite_bands(sentences)
    # The longest has the plurals. Splitting leaves the numbers at the odd places.
    parts = [_NUMBER.split(text) for text in sorted(sentences, key=len, reverse=True)]
    return "".join(
        span([float(own[k]) for own in parts]) if k % 2 and len({*same}) > 1 else same[0]
        for k, same in enumerate(zip(*parts, strict=True))
    )
