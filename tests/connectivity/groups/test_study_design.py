import numpy as np

from mne_connect_music.connectivity.groups.study_design import note_few_subjects
from mne_connect_music.core.stats.linear_model import GroupDesign


def test_large_groups_have_more_arrangements_than_64_bits_count():
    assert note_few_subjects(GroupDesign("groups", np.repeat([1.0, 0.0], 40)), 0.05) == []
    assert (
        "0.1,"
        in note_few_subjects(GroupDesign("groups", np.repeat([1.0, 0.0], 3)), 0.05)[0]
    )
