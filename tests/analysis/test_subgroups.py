"""A planted weakness is shown, and none is invented. All figures are simulated."""

import numpy as np
import pytest

from benchmarks.subgroups import simulated, weaker
from pipelines.datasets.subject_table import read_attributes
from pipelines.errors import InputError
from study import api, inputs
from study.analysis.subgroups import subgroup_sentences, subgroups, subgroups_table
from study.workspace import Workspace


def test_a_weakness_of_some_subjects_or_of_one_type_is_shown():
    assert sum(("sex", "M") in weaker(simulated(seed, weak_subjects=True)) for seed in range(5)) == 5
    assert sum(("seizure type", "absence") in weaker(simulated(seed, weak_type=True)) for seed in range(5)) >= 4
    assert "Where sex is M, the model is weaker, with" in subgroup_sentences(simulated(0, weak_subjects=True))[0]


@pytest.mark.slow
@pytest.mark.parametrize("subjects", [8, 30])
def test_none_is_invented_in_noise(subjects):
    assert sum(bool(weaker(simulated(seed, subjects))) for seed in range(40)) <= 4


def test_the_groups_add_up_and_no_name_is_listed():
    groups = simulated(1)
    totals = {}
    for each in groups:
        totals.setdefault(each.by, []).append((each.seizures, each.seizures_found))
    assert {by: len(own) for by, own in totals.items()} == {
        "sex": 2,
        "age": 3,
        "ward": 4,
        "seizure type": 3,
        "seizure length": 3,
    }
    assert len({tuple(np.sum(own, axis=0)) for own in totals.values()}) == 1


def test_a_small_group_has_counts_alone():
    rows = [row for row in subgroups_table(simulated(0, subjects=4)).rows if row[0] == "ward"]
    assert rows == []  # four subjects in four wards could as well be four names
    for row in (row for row in subgroups_table(simulated(0, subjects=6)).rows if row[0] == "ward"):
        assert " of " in row[3]
        assert (row[4], *row[6:]) == ("-", "-", "-", "too few to tell")


def test_tables_are_read_as_people_save_them(tmp_path):
    (path := tmp_path / "subjects.csv").write_text("\ufeffPatient ID;Age;Sex\r\n7;4,5;f\r\nsub-B;n/a;M\r\nx;1;M\r\n")
    assert read_attributes(path, ["site/007", "site/b"]) == {
        "Age": {"site/007": "4,5"},
        "Sex": {"site/007": "f", "site/b": "M"},
    }
    with pytest.raises(InputError, match="may be one/b or two/b"):
        read_attributes(path, ["one/b", "two/b"])


def test_none_is_an_answer_and_a_remark_among_ages_is_unknown(tmp_path):
    rows = [f"s{n},{'LEV' if n % 2 else 'none'},{'+-'[n % 2]},{n or 'adult'}" for n in range(7)]
    (path := tmp_path / "subjects.csv").write_text("\n".join(["subject,drug,mri,age", *rows]))
    figures = {f"s{n}": {"auroc": 0.9} for n in range(7)}
    groups = subgroups(read_attributes(path, list(figures)), figures, [], [])
    assert [each.group for each in groups] == ["LEV", "none", "+", "-", "1 to 3", "4 to 6", "unknown"]


def test_chbmits_own_table_gives_its_twice_recorded_subject_no_age(real_data):
    found = read_attributes(real_data / "chbmit-annotations/SUBJECT-INFO", ["chb01", "chb02"])
    assert found == {"Gender": {"chb01": "F", "chb02": "M"}, "Age (years)": {"chb02": "11"}}


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("seizures.csv", "file,onset,end,seizure type\nsim01_01.edf,50,60,\nsim01_01.edf,5,9,FBTC", ("FBTC", "")),
        ("seizures.csv", "file,onset,end,label\nsim01_01.edf,5,9,Focal seizure in Anna", ("focal",)),
        ("seizures.csv", "file,onset,end,label\nsim01_01.edf,5,9,sz_1", ()),
        ("seizures.csv", "file,onset,end,label\nsim01_01.edf,5,9,focal non-motor seizure", ("focal nonmotor",)),
        ("seizures.csv", "file,onset,end,label\nsim01_01.edf,5,9,sub-clinical seizure", ("subclinical",)),
        ("sim01_01_events.tsv", "onset\tduration\teventType\n5\t4\tsz_foc_ia\n50\t9\tsz", ("sz_foc_ia", "")),
        ("sim01_01_events.tsv", "onset\tduration\ttrial_type\tseizure_type\n5\t4\tseizure\tgelastic", ("gelastic",)),
    ],
)
def test_a_seizures_type_comes_from_its_column_or_its_label(name, text, expected, cohort, tmp_path):
    (tmp_path / "eeg").mkdir()
    (tmp_path / "eeg/sim01_01.edf").symlink_to(cohort / "sim01/sim01_01.edf")
    (tmp_path / "eeg" / name).write_text(text)
    (read,) = inputs.read_dataset(api.Data(data=tmp_path / "eeg"), Workspace(tmp_path / "workspace")).recordings
    assert read.seizure_types == expected
