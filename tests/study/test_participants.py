import pytest

from mne_connect_music.study.participants import read_confounds, read_factor

SUBJECTS = [f"sub-{k}" for k in range(1, 6)]
TABLE = """participant_id|group|age|site
sub-1|patient|20.5|a
sub-2|control|31|b
sub-3|patient|n/a|c
sub-4|control|45|c
sub-5|n/a|50|c
sub-9|sibling|89+|c
""".replace("|", "\t")


def read(root, text=TABLE, encoding="utf-8", subjects=SUBJECTS, confounds=(), **asked):
    (root / "participants.tsv").write_bytes(text.encode(encoding))
    asked = dict.fromkeys(("group_by", "levels", "covariate")) | asked
    factor = read_factor(root, subjects, **asked)
    factor.check("task-t", subjects, read_confounds(root, subjects, list(confounds)))
    return factor


@pytest.mark.parametrize(
    "text, encoding",
    [
        (TABLE, "utf-8-sig"),
        (TABLE.replace("participant_id\tgroup", "Participant ID\tGROUP"), "utf-8"),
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


MORE = "participant_id\tgroup\tage\tsex\tward\tlab\n" + "".join(
    f"sub-{k}\t{'ab'[k % 2]}\t{20 + k},5\t{'FFM'[k % 3]}\t{'xy'[k % 2]}\tone\n"
    for k in range(9)
)
NINE = [f"sub-{k}" for k in range(9)]


def test_confounds_are_numbers_or_categories(tmp_path):
    text, asked = MORE.replace("23,5", "NA"), ["age", "sex", "lab"]
    (tmp_path / "participants.tsv").write_text(text)
    confounds = read_confounds(tmp_path, NINE, asked)
    assert confounds.complete(NINE) == NINE[:3] + NINE[4:]
    table = confounds.of(["sub-2", "sub-0"])
    assert table.to_dict("list") == {"age": [22.5, 20.5], "sex": ["M", "F"]}


@pytest.mark.parametrize(
    "confounds, change, message",
    [
        (["age"], ("23,5", "89+"), r"'89\+' as age"),
        (["sex"], ("21,5\tF", "21,5\tf"), "in two ways, once as 'f'"),
        (["age", "ward"], ("", ""), "'group' cannot be told from the confounds age, ward"),
        (["participant_id"], ("", ""), "cannot be told"),
        (["group"], ("", ""), "is what is tested"),
        (["height"], ("", ""), "no column 'height'"),
    ],
)
def test_confounds_that_cannot_be_used(tmp_path, confounds, change, message):
    with pytest.raises(ValueError, match=message):
        text = MORE.replace(*change)
        read(tmp_path, text, subjects=NINE, group_by="group", confounds=confounds)


def test_a_group_may_be_called_na(tmp_path):
    factor = read(tmp_path, TABLE.replace("control", "NA"), group_by="group")
    assert factor.levels == ("NA", "patient")
    factor = read(tmp_path, TABLE.replace("n/a", "NA"), group_by="group")
    assert factor.levels == ("control", "patient")
