"""The grammar that summaries, notes, titles and methods share."""

from collections.abc import Iterable

_IRREGULAR = {"are": "is", "were": "was", "have": "has"}


def plural(noun: str, number: int) -> str:
    """Give a noun as it stands after this number: 1 link, 2 links, no link."""
    return noun + "s" if number > 1 else noun


def count(number: int, noun: str) -> str:
    """Give a number with its noun: no link, 1 link, 2 links."""
    return f"{number or 'no'} {plural(noun, number)}"


def agree(verb: str, number: int) -> str:
    """Give a plural verb for so many subjects: they fit, it fits; they are, it is."""
    if number != 1:
        return verb
    if verb in _IRREGULAR:
        return _IRREGULAR[verb]
    return verb + ("es" if verb.endswith(("s", "sh", "ch")) else "s")


def sentence_case(text: str) -> str:
    """Capitalise the first letter, and leave the others as they are."""
    return text[:1].upper() + text[1:]


def join_words(words: Iterable[str]) -> str:
    """List words as a sentence does: a, b and c."""
    *first, last = list(words) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def one_line(text: object) -> str:
    """Join a message's lines. Other spaces stay, as they may belong to a name."""
    return " ".join(filter(None, map(str.strip, str(text).splitlines())))


def in_band(low: float, high: float) -> str:
    """Give a frequency or a band with its preposition."""
    return f"at {low:.4g} Hz" if low == high else f"in {low:.4g}-{high:.4g} Hz"
