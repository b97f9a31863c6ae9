"""The library's messages advise in Python's terms. A command's user needs its flags."""

import re
from argparse import Namespace

_BADS = r"(?P<verb>[Aa]dd|[Pp]ut) (?P<whom>[\w ]+?) (to|in) info\['bads'\]"
# Advice in Python's terms, what a command's user does for it, and the flag that needs.
_PHRASES = (
    (r"(or )?cut long ones with segment_duration", r"\1a shorter --duration", "duration"),
    (r", with less overlap,? (or )?", r" \1", "duration"),
    (r"Drop these epochs, or add", "Add", "out"),
    (_BADS, r"\g<verb> \g<whom> to --bads", "bads"),
    (_BADS, "Mark \\g<whom> as bad in channels.tsv", "root"),
    (r"picks, info\['bads'\] and", "--picks, --bads and", "bads"),
    (r"picks, info\['bads'\] and", "the status in channels.tsv and", "root"),
    (r" \(set_channel_types\)", "", "out"),
    (r"as in set_montage\('(\w+)'\)", r"as in --montage \1", "montage"),
    (r" \(--montage, or montage= in run_bids\)", ", with --montage", "montage"),
    (r"\(\w+=\w+, or (--[\w-]+)\)", r"(\1)", "out"),
    (r"See its drop_log, and relax", "Relax", "out"),
    (r"(Use|Call) (apply_gradient_comp)", r"In MNE-Python, call \2", "out"),
    (r"with (maxwell_filter|mne\.preprocessing)", r"in MNE-Python, with \1", "out"),
    (r"Align them first, with estimate_channel_delays.*", "Add --no-align.", "no_align"),
    (
        r"use a forward solution from make_template_forward",
        "leave out --forward",
        "forward",
    ),
    (r"this recording's info", "this recording", "out"),
    (r"[Rr]un apply_spoc with", "Use", "target"),
    (r"\b(align|clean)=False", r"--no-\1", "no_align"),
    (r"\boverwrite=True", "--overwrite", "overwrite"),
    (r"fewer channels, or mode='fourier'", "or fewer channels", "out"),
    (r"(?<=with )picks\b", "--picks", "picks"),
    (r"\b(set|Set) reg\b", r"\1 --reg", "reg"),
    (r"\b(?<!-)rng\b", "--seed", "seed"),
)
# Keywords that only Python has, where they are no ordinary words.
_PYTHON_ONLY = (
    r"\b(segment_\w+|noise_cov|n_cycles|n_restarts|test_scans|target_summary|n_ssd)\b"
    r"|\b(mode|subspace|rank|picks|bandwidth|decim|align|clean|reg|null|cv|info)="
    r"|set reg\b|with picks|info\['"
)


def for_command(text: str, args: Namespace) -> str:
    """Turn keywords into this command's flags, and drop advice that it cannot follow."""
    flags = set(vars(args))
    for pattern, replacement, needed in _PHRASES:
        if needed in flags:
            text = re.sub(pattern, replacement, text)

    def as_flag(match: re.Match[str]) -> str:
        name, value = match["name"], match["value"]
        plain = not (value or "_" in name or re.fullmatch("[ft]m(in|ax)", name))
        if name not in flags or plain:
            return match[0]
        flag = f"--{name.replace('_', '-')}"
        return flag if value is None else f"{flag} {value.strip(chr(39))}"

    keyword = (
        r"(?<![\w/.'-])(?P<name>[a-z_]+)(=(?P<value>'\w+'|[\d.e-]*\d))?(?![\w/-]|\.\w)"
    )
    text = re.sub(keyword, as_flag, text)
    return "\n".join(map(_without_python, text.split("\n")))


def _without_python(line: str) -> str:
    """Take out each remedy that needs Python. The first sentence, the cause, stays."""
    cause, *rest = re.split(r"(?<=\.) (?=[A-Z])", line)
    kept = [cause]
    for sentence in rest:
        ways = re.split(r",? or (?=[a-z]+ |\w+=)", sentence.removesuffix("."))
        left = [way for way in ways if not re.search(_PYTHON_ONLY, way, re.IGNORECASE)]
        if left == ways:
            kept.append(sentence)
        elif left:
            joined = ", or ".join(left)
            kept.append(f"{joined[0].upper()}{joined[1:]}.")
    return " ".join(kept)
