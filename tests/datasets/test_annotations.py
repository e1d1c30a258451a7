import csv
import io
from datetime import datetime, time, timedelta

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.datasets.annotations.cells import workbook_grids
from pipelines.errors import InputError
from tests.datasets.layouts import MORNING, load, write_edf, write_three_layouts

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=80)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab") / "eeg"
    for name in ("p1/a.edf", "p1/night.edf", "p2/Müller b.EDF", "p2/night.edf"):
        write_edf(folder / name, rate=1, seconds=4000)
    return folder


def with_table(lab, content, **options):
    table = lab.parent / "table.csv"
    table.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load(lab, annotations=table, **options)


def seizures_of(dataset):
    return {recording.name: list(recording.seizures) for recording in dataset.recordings if recording.seizures}


@pytest.mark.parametrize(
    "table",
    [
        "file,onset,duration\na.edf,1200,40.5",
        "Filename,Start Time (s),End Time (s)\nA.EDF,1200,1240.5",
        "RECORDING;SeizureOnset;SeizureOffset\na;1.200,0;1.240,5",
        "sep=;\nfile;onset;duration\np1\\a.edf;1200;40,5\n;;\n",
        "Seizures of ward 3, spring\n\nfile\tstart [h:mm:ss]\tend [h:mm:ss]\nC:\\eeg\\p1\\a.edf\t0:20:00\t00:20:40.5",
        "file,start (mm:ss),end [min:sec]\na.edf,20:00,20:40.5",
        "file,start hh:mm,duration\na.edf,0:20,40.5",
        "file,Seizure #,onset,duration\na.edf,2,1200,40.5",
        "```csv\nonset,duration,file\n1200,40.5,a.edf\n```\n",
        "| file | onset | duration |\n|:--|--:|---|\n| a.edf | 1200 | 40.5 |",
        "file,onset,duration,description\na.edf,1200,40.5,Seizure\na.edf,5,5,nurse in the room",
        "file,onset,duration,description\na.edf,1200,40.5,left arm jerking",
        "file,onset,duration,description\na.edf,1200,0,sz onset\na.edf,1210,0,fell\na.edf,1240.5,0,sz end",
        "file,onset,duration,trial_type,value\na.edf,1200,40.5,STATUS,sz\na.edf,5,5,STATUS,blink",
        "file,onset,duration,label,seizure type\na.edf,1200,40.5,seizure,focal\na.edf,5,5,seizure,PNES",
        "file,start,end\na.edf,09:20:00,09:20:40.5",
        "file,start,end\na.edf,9.20.00 AM,9.20.40.5 AM",
        "file,start,duration\na.edf,03/02/2001 09:20:00,40.5",
        "file,onset,end,clinical onset,age at onset\na.edf,1200,1240.5,1210,7",
        "file,onset_min,duration_ms\na.edf,20,40500",
        "file  onset  duration\na.edf  1200  40.5",
        '# comment\n"file", "onset" , "duration"\n"a.edf" , "1,200.0", 40.5 s\n# another\n',
        "file,onset,duration,label\na.edf,1200,40.5,Seizure\na.edf,5,5,artifact\nTotal,1205,45.5,\nchecked in May",
        "file,onset,duration,type\na.edf,1200,40.5,tonic-clonic\na.edf,0,1200,bckg",
        "file,onset,duration,seizure type\na.edf,1200,40.5,FIAS?\np1/night.edf,,,\np2/night.edf,0,0,",
        'file,onset,end,duration,notes\na.edf,1200,1240.5,40.5,"two\nlines"\nfile,onset,end,duration,notes',
    ],
)
def test_ordinary_tables(lab, table):
    assert seizures_of(with_table(lab, table)) == {"a.edf": [(1200, 1240.5)]}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("file,onset\na.edf,5", "no header row with the columns"),
        pytest.param(
            f"Ward 3\nfile,onset,duration{',x' * 1100}\na.edf,5,5",
            "line 2 has 1,103 columns, and the limit is 1,024",
            id="too wide",
        ),
        pytest.param(f"file,onset\na.edf,{'word ' * 1100}", "no header row", id="a long note"),
        ("file,onset,duration\nb.edf,5,5", r"line 2: 'b\.edf' is no recording"),
        ("file,onset,duration\np2/a.edf,5,5", r"'p2/a\.edf' is no recording"),
        ("subject,file,onset,duration\np2,a.edf,5,5", "is no recording of p2"),
        ("file,onset,duration\nnight.edf,5,5", r"p1/night\.edf, p2/night\.edf"),
        ("file,onset,duration\na.edf,3990,50", r"outside a\.edf, which lasts 4000 s"),
        ("file,onset,duration\na.edf,-5,50", "outside"),
        ("file,onset,end\na.edf,50,40", "lasts -10 s"),
        ("file,onset,duration\na.edf,5,", "duration or end is missing"),
        ("file,onset,duration\n,5,5", "file is missing"),
        ("file,onset,duration,description\na.edf,5,5,seizure\na.edf,50,5,left arm jerking", "line 3: it is not clear"),
        ("file,onset,duration,label\na.edf,5,5,seizure\na.edf,50,5,seizure?", "line 3: it is not clear"),
        ("file,onset,duration,notes\na.edf,5,5,\na.edf,50,5,probably PNES", "line 3: .*notes: probably PNES"),
        ("file,onset,duration,confirmed\na.edf,5,5,yes\na.edf,50,5,no", "line 3: .*confirmed: no"),
        ("file,onset,end,next onset\na.edf,5,9,50", "'next onset' is not read"),
        ("file,onset,end,onset2\na.edf,5,9,50", "duration or end is missing"),
        ("file,onset1,end1,onset2,end2\na.edf,5,20,7,21", "several readers"),
        ("file,onset,duration\na.edf,12,5,40", "4 cells and the header 3"),
        ("file;onset;duration\na.edf;1.200;40", "ambiguous"),
        ("file,onset,duration\na.edf,12:30,40", "minutes:seconds or hours:minutes"),
        ("file,onset (hh:mm:ss),duration\na.edf,12:30,40", "minutes:seconds or hours:minutes"),
        ("onset,duration,file\n#DIV/0!,40,a.edf", "'#DIV/0!' is not a number"),
        ("file,onset,end,duration\na.edf,5,10,20", "do not add up"),
        ("file,onset,start,duration\na.edf,5,6,20", "both 'onset' and 'start'"),
        ("file,onset (samples),duration\na.edf,5,6", "no header row"),
        ("file,onset,duration,label\na.edf,5,6,Anfall", "'Anfall' is a seizure.*--seizure-labels"),
        ("file,file start,onset,end\na.edf,0:10:00,0:20:00,0:21:00", "time of day"),
        ('file,onset,duration,notes\na.edf,5,6,"open\na.edf,50,6,x', "line 2: a quote"),
        ("file,onset,duration,subject\na.edf,5,6,x\na.edf,50,6,y", "'y' here and to 'x' above"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
        (b"PK\x03\x04 cut short", "Excel workbook"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause_even_with_skip_bad(lab, table, message):
    with pytest.raises(InputError, match=message):
        with_table(lab, table, skip_bad=True)


@seeded
@given(
    st.lists(st.integers(0, 380), min_size=1, max_size=4, unique=True),
    st.sampled_from([",.", ";,", ";.", "\t.", "\t,", ",,", "|."]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([str, str.upper, str.title]),
    st.permutations(range(4)),
    st.booleans(),
)
def test_a_table_means_the_same_however_it_is_saved(lab, slots, marks, encoding, line_end, case, order, titled):
    seizures = [(slot * 10 + 0.25, slot * 10 + 7.5) for slot in sorted(slots)]
    rows = [["file", "onset", "end", "notes"]]
    rows += [["müller b.edf", *(str(second).replace(".", marks[1]) for second in span), "a; b, c"] for span in seizures]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=marks[0], lineterminator=line_end)
    writer.writerows(
        [["Our seizures"], []] * titled + [[case(row[index]) for index in order] for row in rows] + [[""] * 4]
    )
    assert seizures_of(with_table(lab, text.getvalue().encode(encoding))) == {"Müller b.EDF": seizures}


@seeded
@given(st.lists(st.sampled_from(["a.edf", "5", "1.5", ",", ",", "\n", '"', "#", " ", ";", "-", ":", "/"]), max_size=14))
def test_any_rows_give_seizures_inside_the_recording_or_a_message(lab, pieces):
    try:
        found = seizures_of(with_table(lab, "file,onset,duration\n" + "".join(pieces))).get("a.edf", [])
    except InputError as error:
        assert "table.csv" in str(error)
    else:
        assert all(0 <= start < end <= 4000 for start, end in found)


def test_a_workbook_with_a_title_excel_times_and_a_second_sheet(lab, tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Seizures"],
        [],
        [None, "File", "Start", "Duration"],
        [None, "a.edf", time(0, 20), timedelta(seconds=40)],
    ):
        book.active.append(row)
    book.create_sheet("notes").append(["nothing here"])
    more = book.create_sheet("p2")
    more.append(["file", "onset", "duration"])
    more.append(["p2/night", 1.234, "5"])
    book.save(tmp_path / "t.xlsx")
    expected = {"a.edf": [(1200, 1240)], "p2/night.edf": [(1.234, 6.234)]}
    assert seizures_of(load(lab, annotations=tmp_path / "t.xlsx")) == expected
    book.active["C4"].number_format = "h:mm"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match=r"row 4: the onset '0:20' could be"):
        load(lab, annotations=tmp_path / "t.xlsx")


def test_the_subject_column_also_claims_the_files_that_it_leaves_out(lab):
    dataset = with_table(lab, "patient id,file,onset,duration\nAnna,a,5,5\nANNA,a,50,5\np2,night,5,5")
    assert {recording.name: recording.subject for recording in dataset.recordings} == {
        "a.edf": "Anna", "p1/night.edf": "Anna", "Müller b.EDF": "p2", "p2/night.edf": "p2"
    }  # fmt: skip
    assert with_table(lab, "file,onset,duration\na,5,5", subjects=("P2",)).subjects == ["p2"]


@pytest.mark.parametrize(
    "folders",
    [("train", "Test"), ("training_set", "eval"), ("seizure", "non-seizure"), ("dev/sz", "holdout/seizure_free")],
)
def test_a_folder_named_for_a_split_or_a_class_is_not_a_subject(tmp_path, folders):
    for name in (f"{folders[0]}/anna/a", f"{folders[0]}/norman/b", f"{folders[1]}/Anna/c", f"{folders[1]}/sub-07_d"):
        write_edf(tmp_path / "eeg" / f"{name}.edf")
    dataset = with_table(tmp_path / "eeg", "file,onset,duration\na,5,5")
    subjects = {each.name: each.subject for each in dataset.recordings}
    assert subjects["a.edf"] == subjects["c.edf"] in ("anna", "Anna")
    assert (subjects["b.edf"], subjects["sub-07_d.edf"]) == ("norman", "sub-07")
    assert any("not taken as subjects" in warning for warning in dataset.warnings)


def test_beside_other_subjects_val_is_a_subject(tmp_path):
    for name in ("Val/day1/a", "Val/day2/b", "anna/day1/c"):
        write_edf(tmp_path / "eeg" / f"{name}.edf")
    dataset = with_table(tmp_path / "eeg", "file,onset,duration\na,5,5")
    assert sorted(each.subject for each in dataset.recordings) == ["Val", "Val", "anna"]
    assert any("despite its name" in warning for warning in dataset.warnings)


def test_the_table_can_tell_apart_folders_of_one_name_in_two_splits(tmp_path):
    for name in ("train/001/a", "test/001/b", "test/001/c"):
        write_edf(tmp_path / "eeg" / f"{name}.edf")
    dataset = with_table(tmp_path / "eeg", "subject,file,onset,duration\nx,a,5,5\ny,b,5,5")
    assert {each.name: each.subject for each in dataset.recordings} == {"a.edf": "x", "b.edf": "y", "c.edf": "y"}


def test_in_one_folder_subjects_come_from_the_table_or_are_unknown(tmp_path):
    for name in ("x_1", "x_2", "y_1"):
        write_edf(tmp_path / "eeg" / f"{name}.edf")
    assert not with_table(tmp_path / "eeg", "file,onset,duration\nx_1,5,5").subjects_known
    dataset = with_table(tmp_path / "eeg", "subject,file,onset,duration\nx,x_1,5,5\ny,y_1,,")
    assert [recording.subject for recording in dataset.recordings] == ["x", "x", "y"]
    with pytest.raises(InputError, match=r"not whose .*y_1\.edf is"):
        with_table(tmp_path / "eeg", "subject,file,onset,duration\nx,x_1,5,5")


@pytest.mark.parametrize(
    ("events", "labels"),
    [
        ([(3, 5, "Seizure")], ()),
        ([(3, 5, "sz_foc_ia"), (4, None, "sz spreads"), (8, 4, "post-ictal"), (12, 2, "no seizure")], ()),
        ([(3, None, "Seizure onset"), (8, None, "SEIZURE END"), (9, 1, "seizure?")], ()),
        ([(3, None, "sz onset #4"), (8, None, "offset"), (15, None, "stop")], ()),
        ([(3, None, "Seizure"), (8, None, "End of seizure")], ()),
        ([(1, None, "feels a seizure coming"), (3, None, "Seizure (onset)"), (8, None, "Seizure - end")], ()),
        (
            [
                (2, None, "clinical onset"),
                (3, None, "sz EEG onset"),
                (8, None, "EEG end"),
                (12, None, "sz clinical end"),
            ],
            (),
        ),
        ([(3, 5, "Electrographic seizure"), (5, 9, "clinical seizure")], ()),
        ([(3, 5, "seizure during sleep onset"), (0, 19, "SeizureDetection"), (0, 19, "@Seizure v=2")], ()),
        ([(3, 5, "Seizure, no response to name"), (10, 5, "after the seizure"), (10, 5, "Seizure (PNES)")], ()),
        ([(3, None, "Début de crise"), (8, None, "Fin de crise")], ("*crise",)),
        ([(3, None, "Anfallsbeginn"), (8, None, "Anfallsende")], ("anfall*",)),
        ([(3, 5, "Non-convulsive seizure"), (9, 2, "non-epileptic seizure")], ()),
        ([(3, 5, "focal seizure without impaired awareness"), (9, 2, "no seizure signs")], ()),
        ([(3, 5, "seizure over left temporal")], ()),
        ([(3, None, "sz on"), (8, None, "sz over")], ()),
        ([(3, 1, "SzStart"), (8, 1, "SzEnd")], ()),
        ([(3, 4, "seizure"), (5, 3, "seizure")], ()),
        ([(3, None, "Anfall start"), (8, None, "Anfall end"), (10, 2, "seizure")], ("anfall",)),
        ([(3, 5, "crise 2")], ("crise*",)),
    ],
)
def test_seizures_from_a_recordings_own_annotations(tmp_path, events, labels):
    path = write_edf(tmp_path / "a.edf", annotations=events)
    assert load(path, seizure_labels=labels).recordings[0].seizures == ((3, 8),)


@pytest.mark.parametrize(
    ("events", "labels", "message"),
    [
        ([(3, None, "seizure")], (), "no duration and no end mark"),
        ([(3, None, "sz start"), (100, None, "sz start"), (110, None, "sz end")], (), "at 3 s has no duration"),
        ([(3, None, "seizure end")], (), "never began"),
        ([(3, 5, "seizure"), (100, 9, "possible seizure")], (), "'possible seizure' at 100 s may or may not"),
        ([(3, 5, "seizure"), (100, 9, "nurse asks about seizures")], (), "at 100 s may or may not"),
        ([(3, 5, "GTC")], (), "'GTC' at 3 s may or may not"),
        ([(3, 5, "Anfall")], (), "--seizure-labels"),
        ([(3, None, "onset"), (8, None, "offset")], (), "'onset' at 3 s and its end do not say"),
        ([(3, None, "sz onset"), (8, None, "sz end"), (50, None, "sz end")], (), "at 50 s ends a seizure that never"),
        ([(130, 5, "seizure")], (), "outside a.edf"),
        ([(3, 5, "Anfall")], ("anfal",), "matches no annotation.*'Anfall'"),
    ],
)
def test_incomplete_own_annotations_are_refused(tmp_path, events, labels, message):
    with pytest.raises(InputError, match=message):
        load(write_edf(tmp_path / "a.edf", annotations=events, seconds=120), seizure_labels=labels)


def test_an_annotation_in_a_legacy_code_page_is_read(tmp_path):
    path = write_edf(tmp_path / "a.edf", annotations=[(3, 5, "crisX")])
    path.write_bytes(path.read_bytes().replace(b"crisX", b"cris\xe9"))
    assert load(path, seizure_labels=("crisé",)).recordings[0].seizures == ((3, 8),)


def test_recordings_without_any_seizure_are_unlabelled(lab):
    assert [recording.labelled for recording in load(lab).recordings] == [False] * 4


def test_a_file_that_the_table_leaves_out_joins_the_subject_of_its_namesakes(tmp_path):
    for name in ("sub-01_a", "sub-01_b", "sub-02_a"):
        write_edf(tmp_path / "eeg" / f"{name}.edf")
    dataset = with_table(tmp_path / "eeg", "subject,file,onset,duration\n1,sub-01_a,5,5")
    assert [recording.subject for recording in dataset.recordings] == ["1", "1", "sub-02"]


def test_a_seizure_of_one_sample_is_doubted(tmp_path):
    dataset = load(write_edf(tmp_path / "a.edf", annotations=[(3, 0.004, "seizure")]))
    assert any("under a second" in warning for warning in dataset.warnings)


@pytest.mark.parametrize(
    "table",
    [
        "file,Seizure 1 start,Seizure 1 end,Seizure 2 start,Seizure 2 end\na,5,9,50,60\np1/night,,,,",
        "file,start,stop,start,stop\na,5,9,50,60",
        "file,first onset,first duration,second onset,second duration\na,5,4,50,10",
        "subject,file,onset,end\np1,a,5,9\n,,50,60",
    ],
)
def test_several_seizures_of_a_file_that_is_named_once(lab, table):
    assert seizures_of(with_table(lab, table)) == {"a.edf": [(5, 9), (50, 60)]}


def test_a_time_that_fits_both_readings_stops_until_something_says_which(tmp_path):
    night = write_edf(tmp_path / "eeg/p/a.edf", rate=1, seconds=5 * 3600, start=datetime(2001, 2, 3, 23)).parents[1]
    with pytest.raises(InputError, match="--table-times"):
        with_table(night, "file,start,duration\na,01:00:00,30")
    for table, options, onset in (
        ("file,start,duration\na,01:00:00,30", {"table_times": "elapsed"}, 3600),
        ("file,start,duration\na,01:00:00,30", {"table_times": "clock"}, 7200),
        ("file,start (time of day),duration\na,01:00:00,30", {}, 7200),
        ("file,date,start,duration\na,4.2.2001,03:00:00,30", {"table_times": "clock"}, 14_400),
        ("file,start,end\na,23:59:50,00:00:20", {}, 3590),
    ):
        assert seizures_of(with_table(night, table, **options)) == {"a.edf": [(onset, onset + 30)]}


@pytest.mark.parametrize(("code_page", "label"), [("cp932", "発作"), ("cp1251", "приступ"), ("cp949", "발작")])
def test_a_label_in_a_local_code_page_is_found_by_its_name(tmp_path, code_page, label):
    stored = label.encode(code_page)
    path = write_edf(tmp_path / "a.edf", annotations=[(3, 5, "X" * len(stored) + " 1")])
    path.write_bytes(path.read_bytes().replace(b"X" * len(stored) + b" 1", stored + b" 1"))
    assert load(path, seizure_labels=(f"{label}*",)).recordings[0].seizures == ((3, 8),)
    with pytest.raises(InputError, match=label):
        load(path)


def test_a_mark_that_is_glued_to_its_records_time_stamp_keeps_its_own_time(tmp_path):
    path = write_edf(tmp_path / "a.edf", annotations=[(3.5, 5, "seizure")])
    apart = b"\x14\x14\x00+3.5\x155\x14seizure\x14"
    assert apart in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(apart, apart.replace(b"\x00", b"") + b"\x00"))
    assert load(path).recordings[0].seizures == ((3.5, 8.5),)


def test_a_start_and_an_end_are_paired_across_a_subjects_files(tmp_path):
    write_edf(tmp_path / "p/a.edf", annotations=[(15, None, "sz onset"), (32, 4, "seizure")])
    write_edf(tmp_path / "p/b.edf", annotations=[(5, None, "sz end")], start=MORNING + timedelta(seconds=20))
    assert seizures_of(load(tmp_path)) == {"a.edf": [(15, 20)], "b.edf": [(0, 5), (12, 16)]}
    write_edf(tmp_path / "p/b.edf", annotations=[(5, None, "sz end")], start=MORNING + timedelta(hours=1))
    with pytest.raises(InputError, match="'sz onset' at 15 s"):
        load(tmp_path)


def test_a_table_that_leaves_out_a_recording_with_seizures_of_its_own_stops(tmp_path):
    write_three_layouts(tmp_path, 2)
    write_edf(tmp_path / "chbmit/PN00/a.edf")
    with pytest.raises(InputError, match=r"leaves out chb01_01\.edf, but .*chb01-summary\.txt marks a seizure"):
        with_table(tmp_path / "chbmit", "file,onset,duration\na,5,5")


def test_a_subject_without_seizures_is_named(lab):
    assert (
        "Among subjects with seizures, these have none: p2." in with_table(lab, "file,onset,end\na,5,9").label_warnings
    )


def test_a_seizures_csv_at_the_root_is_used_unless_the_files_have_seizures(tmp_path):
    write_edf(tmp_path / "p/a.edf")
    (tmp_path / "seizures.csv").write_text("file,onset,duration\na,5,5")
    assert seizures_of(load(tmp_path)) == {"a.edf": [(5, 10)]}
    write_edf(tmp_path / "p/a.edf", annotations=[(1, 2, "seizure")])
    assert seizures_of(load(tmp_path)) == {"a.edf": [(1, 3)]}
    assert "seizures.csv was not used" in load(tmp_path).label_warnings[0]


@pytest.mark.parametrize(
    ("files", "subjects"),
    [
        ("visit1/a visit2/b", "eeg eeg"),
        ("anna_visit1/a Anna_visit2/b ben_day1/c", "anna anna ben_day1"),
        ("2001-02-03/anna/a 2001-02-04/anna/b 2001-02-04/ben/c", "anna anna ben"),
        ("bipolar/anna/a referential/anna/b referential/ben/c", "anna anna ben"),
        ("edf/train/anna/a edf/eval/ben/b", "anna ben"),
        ("boston/patient01/a siena/patient02/b siena/patient03/c", "patient01 patient02 patient03"),
        ("x/sub-01_a y/sub-01_b y/sub-02_c", "sub-01 sub-01 sub-02"),
        ("S001/a S002/b", "S001 S002"),
    ],
)
def test_visits_montages_and_sites_are_not_subjects(tmp_path, files, subjects):
    for name in files.split():
        write_edf(tmp_path / "eeg" / f"{name}.edf")
    found = sorted(load(tmp_path / "eeg").recordings, key=lambda each: each.name)
    assert [each.subject.replace("Anna", "anna") for each in found] == subjects.split()


def test_a_workbooks_far_columns_are_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([*(f"x{number}" for number in range(300)), "type"])
    book.save(tmp_path / "t.xlsx")
    (grid,) = workbook_grids(tmp_path / "t.xlsx")
    assert next(iter(grid.rows))[1][-1] == "type"
