"""Measure the false alarms and the power of cluster_networks, at alpha = 0.05.

A number sets the studies for each false-alarm rate. Power takes a fifth as many.
"""

import sys

import numpy as np

from common import print_table, rate, repeat
from mne_connect_music import make_template_forward
from mne_connect_music.adapters.head.grid import SourceGrid

from groups import LINK, SHARED, SHORT_LINK, UNRELATED, Study
from helpers import make_info

N_RUNS, N_RESAMPLES = int(sys.argv[1]) if sys.argv[1:] else 100, 39
GRID = SourceGrid.from_forward(make_template_forward(make_info(), spacing="ico3"))
POS = GRID.to_mri(GRID.pos)


def false_alarm(case, seed):
    study = Study(POS, seed)
    return len(study.test(UNRELATED[case](study), n_resamples=N_RESAMPLES)) > 0


def hit(case, seed):
    study = Study(POS, seed)
    found = study.test(SHARED[case](study), n_resamples=N_RESAMPLES)
    link = SHORT_LINK if "4 cm" in case else LINK
    errors = [
        np.linalg.norm(found - ends, axis=-1).max(axis=1) for ends in (link, link[::-1])
    ]
    return np.min(errors, initial=np.inf) < 20


def place(n_sharing, seed):
    study = Study(POS, seed)
    subjects = study.each(lambda: study.link(LINK[0], 8, (1, 30)), n_sharing)
    subjects += study.each(lambda: study.link(lengths=(1, 30)), 16 - n_sharing)
    return len(study.test(subjects, local=True, n_resamples=N_RESAMPLES)) > 0


def rows():
    for case in UNRELATED:
        yield "False alarms", case, rate(repeat(false_alarm, N_RUNS, case))
    for case in SHARED:
        yield "Power", case, rate(repeat(hit, N_RUNS // 5, case))
    yield "False alarms", "Places: local links anywhere", rate(repeat(place, N_RUNS, 0))
    yield "Power", "Places: 6 of 16, s.d. 8 mm", rate(repeat(place, N_RUNS // 5, 6))


if __name__ == "__main__":
    print_table(("", "Case", "Studies with a finding"), rows())
