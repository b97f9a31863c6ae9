import pytest

from mne_connect_music.study.participants import read_factor

SUBJECTS = [f"sub-{k}" for k in range(1, 6)]
TABLE = """participant_id|group|age|site
sub-1|patient|20.5|a
sub-2|control|31|b
sub-3|patient|n/a|c
sub-4|control|45|c
sub-5|n/a|50|c
sub-9|sibling|89+|c
""".replace("|", "\t")


def read(root, text=TABLE, encoding="utf-8", subjects=SUBJECTS, **asked):
    (root / "participants.tsv").write_bytes(text.encode(encoding))
    asked = dict.fromkeys(("group_by", "levels", "covariate")) | asked
    factor = read_factor(root, subjects, **asked)
    factor.check("task-t", subjects)
    return factor


@pytest.mark.parametrize(
    "text, encoding",
    [
        (TABLE, "utf-8-sig"),
        (TABLE.replace("\n", "\r\n"), "utf-16"),
        (TABLE.replace("\n", "\t\n\n").replace("20.5", "20,5"), "utf-8"),
        (TABLE.replace("patient", '"patient" ').replace("n/a", ""), "utf-8"),
        (TABLE.replace("sub-", "").replace("\ta\n", '\t"é\n'), "cp1252"),
    ],
)
def test_a_table_however_it_was_saved(tmp_path, text, encoding):
    factor = read(tmp_path, text, encoding, group_by="group")
    assert factor.levels == ("control", "patient")
    assert list(factor.values.items())[:2] == [("sub-1", "patient"), ("sub-2", "control")]
    assert list(factor.values) == SUBJECTS[:4]
    ages = read(tmp_path, text, encoding, covariate="age").values
    assert ages == {"sub-1": 20.5, "sub-2": 31, "sub-4": 45, "sub-5": 50}


def test_levels_choose_and_order_the_groups(tmp_path):
    everyone, levels = [*SUBJECTS, "sub-9"], ("patient", "control")
    factor = read(tmp_path, subjects=everyone, group_by="group", levels=levels)
    assert factor.levels == levels and list(factor.values) == SUBJECTS[:4]
    inner = tmp_path / "derivatives/mne-bids-pipeline"
    assert read_factor(inner, everyone, "group", levels, None) == factor
    with pytest.raises(FileNotFoundError, match="has no participants.tsv"):
        read_factor(tmp_path / "other", everyone, "group", None, None)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"subjects": [*SUBJECTS, "sub-7"]}, "no row for sub-7. It lists sub-1"),
        ({"subjects": SUBJECTS[1:]}, "'patient' of 'group' has only one subject, sub-3"),
        ({"subjects": SUBJECTS[::2]}, "must name two groups.*have: 'patient'.$"),
        ({"group_by": "site"}, "'a', 'b', 'c'. Choose two"),
        ({"group_by": "sex"}, "no column 'sex'. Its columns are: participant_id, group"),
        ({"levels": ["patient", "healthy"]}, "levels must be two values"),
        ({"covariate": "age"}, "two questions"),
        ({"group_by": None, "levels": ["a", "b"]}, "Name it too"),
        ({"text": TABLE.replace("\t", ";")}, "tabs between the columns"),
        ({"text": TABLE + "sub-1\tcontrol\n"}, "several rows for sub-1"),
        ({"text": TABLE + "sub-8\t\t\t\t5\n"}, "Line 8 .* more cells"),
        (
            {
                "text": TABLE.replace("n/a\t50", "Patient\t50"),
                "levels": ["patient", "control"],
            },
            "in two ways, once as 'Patient'",
        ),
    ],
)
def test_groups_that_cannot_be_compared(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, **{"group_by": "group"} | changes)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"subjects": [*SUBJECTS, "sub-9"]}, r"Line 7 .* '89\+' as age"),
        ({"subjects": SUBJECTS[:4]}, "3 subjects have a value"),
        ({"text": TABLE.replace("20.5", "1,250")}, "'1,250' as age"),
        ({"covariate": "group"}, "'patient' as group"),
    ],
)
def test_covariates_that_cannot_be_used(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, **{"covariate": "age"} | changes)
