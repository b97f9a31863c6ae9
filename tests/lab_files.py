"""Recordings as they come from the lab, in formats that MNE cannot write as such."""

import struct

import mne
import numpy as np


def noise(names, seconds=10, seed=0):
    """EEG at 100 Hz with no positions. ``names`` may be the name of a montage."""
    if isinstance(names, str):
        names = mne.channels.make_standard_montage(names).ch_names
    data = 1e-5 * np.random.default_rng(seed).standard_normal((len(names), 100 * seconds))
    return mne.io.RawArray(data, mne.create_info(list(names), 100.0, "eeg"))


def with_triggers(raw, codes, name="STI 014"):
    stim = mne.io.RawArray(np.array([codes], float), mne.create_info([name], 100.0, "stim"))
    return raw.add_channels([stim], force_update_info=True)


def write_edf(path, raw, *, clock=None, events=(), status=None):
    """Write records of 1 s as EDF or BDF, by the suffix, in steps of 0.1 µV.

    ``clock`` is each record's start, which makes the file discontinuous, and ``events``
    are (onset, text) on that clock. ``status`` is BioSemi's channel of that name.
    """
    kind, width = path.suffix[1:].upper(), 3 if path.suffix == ".bdf" else 2
    rows = dict(zip(raw.ch_names, np.round(1e7 * raw.get_data()), strict=True))
    if status is not None:
        rows["Status"] = status
    labels = [*rows, *([] if clock is None else [f"{kind} Annotations"])]
    count, n_records, top = len(labels), raw.n_times // 100, 2 ** (8 * width - 1) - 1

    def fields(size, *values):
        return b"".join(str(value).ljust(size).encode() for value in values)

    gains = [0.1 if label in raw.ch_names else 1 for label in labels]
    content = b"\xffBIOSEMI" if kind == "BDF" else fields(8, 0)
    content += fields(80, "X X X X", "Startdate X X X X")
    content += fields(8, "01.01.20", "10.00.00", 256 * (count + 1))
    content += fields(44, "" if clock is None else f"{kind}+D") + fields(8, n_records, 1)
    content += fields(4, count) + fields(16, *labels) + fields(80, *[""] * count)
    content += fields(8, *("uV" if gain < 1 else "" for gain in gains))
    for values in ([-30000 * g for g in gains], [30000 * g for g in gains]):
        content += fields(8, *map(round, values))
    content += fields(8, *[max(-top, -30000)] * count, *[30000] * count)
    content += fields(80, *[""] * count) + fields(8, *[100] * count) + b" " * 32 * count
    samples = np.array(list(rows.values()), "<i4").reshape(len(rows), n_records, 100)
    for k in range(n_records):
        content += samples[:, k].copy().view("u1").reshape(-1, 4)[:, :width].tobytes()
        if clock is not None:
            text = f"+{clock[k]:g}\x14\x14\x00"
            text += "".join(f"+{t:g}\x14{word}\x14\x00" for t, word in events if k == 0)
            content += text.encode().ljust(100 * width, b"\0")
    path.write_bytes(content)
    return path


def write_neuroscan(path, raw, screen):
    """Write a .cnt file whose header has these (x, y) places on the screen."""
    samples = np.round(1e7 * raw.get_data().T).astype("<i2").tobytes()
    count, header = len(raw.ch_names), bytearray(900)
    header[:11] = b"Version 3.0"
    for form, offset, value in (
        ("<H", 370, count),
        ("<H", 376, 100),
        ("<i", 864, raw.n_times),
        ("<i", 886, 900 + 75 * count + len(samples)),
    ):
        struct.pack_into(form, header, offset, value)
    header[225:233], header[235:243] = b"01/01/20", b"10:00:00"
    for name, (x, y) in zip(raw.ch_names, screen, strict=True):
        header += struct.pack("<19sff32xf8xf", name.encode(), x, y, 20.48, 1)
    path.write_bytes(header + samples + struct.pack("<Bii", 2, 0, 0))
    return path
