"""Vendors' files give the microvolts, seizures and timeline of their EDF, or a stop that names the cause."""

import shutil

import numpy as np
import pytest

from pipelines.datasets.formats import through_mne
from pipelines.datasets.formats.mne_raw import source_of_raw
from pipelines.errors import InputError
from pipelines.store.fingerprints import with_dropouts
from study import api
from tests.datasets.layouts import MORNING, load, noise, samples_of, write_edf
from tests.datasets.vendors import CHANNELS, SEIZURES, STEP, WRITERS, as_raw, counts_of, write_discontinuous_edf

every_format = pytest.mark.parametrize("name", WRITERS)


def written(folder, name, seed=0):
    """Beside another subject's EDF, so that a file that is passed over would not stop the run by itself."""
    other = {label: noise(20, 100, number) for number, label in enumerate(CHANNELS)}
    write_edf(folder / "q/other.edf", other, rate=100, annotations=[(3, 5, "seizure")])
    (folder / "p").mkdir()
    (WRITERS | {"r.edf": write_discontinuous_edf})[name](folder / "p" / name, counts_of(seed))
    return folder


def own(folder, **options):
    dataset = load(folder, channels=CHANNELS, sampling_rate=100, **options)
    (recording,) = with_dropouts([each for each in dataset.recordings if each.subject == "p"], None)
    return recording


def assert_same(found, edf):
    assert (found.seizures, found.seconds, found.usable) == (edf.seizures, edf.seconds, edf.usable)
    np.testing.assert_allclose(samples_of(found), STEP * samples_of(edf), atol=0.01)


@pytest.fixture(scope="module")
def edf(tmp_path_factory):
    return own(written(tmp_path_factory.mktemp("edf"), "r.edf"))


@every_format
@pytest.mark.parametrize("seed", range(2))
def test_each_format_gives_what_its_edf_gives(tmp_path, name, seed):
    edf, found = (own(written(tmp_path / each, each, seed)) for each in ("r.edf", name))
    assert (edf.seizures, edf.usable) == (SEIZURES, [(0, 40), (640, 700)])
    assert_same(found, edf)
    np.testing.assert_array_equal(found.signal.read(3950, 64_100), samples_of(found)[:, 3950:64_100])
    assert not through_mne._raw(found.signal.reader.path, found.signal.reader.state)[0].preload
    dataset = load(tmp_path / name)
    assert dataset.recordings[0].channels == CHANNELS
    assert not [note for note in dataset.warnings if "no voltage" in note or "not read" in note]


def mishaps(path):
    yield "missing", path.unlink
    yield "renamed", lambda: path.rename(path.with_stem("copy of it"))
    yield "in another case", lambda: path.rename(path.with_suffix(path.suffix.swapcase()))
    yield "in upper case", lambda: path.rename(path.with_name(path.name.upper()))
    content = path.read_bytes()
    for size in (0, *np.random.default_rng(0).integers(1, len(content), 12)):
        # A list of marks that ends with a whole line cannot be told from a shorter one.
        if path.suffix not in (".vmrk", ".lay", ".21E") or not set(content[size - 1 : size + 1]) & set(b"\r\n"):
            yield f"cut at {size}", lambda size=size: path.write_bytes(content[:size])


@every_format
def test_a_mishap_to_any_of_its_files_changes_nothing_or_stops(tmp_path, name, edf):
    whole, outcomes = written(tmp_path / "whole", name), []
    for part in sorted(each.name for each in (whole / "p").iterdir()):
        for number in range(len(list(mishaps(whole / "p" / part)))):
            folder = shutil.copytree(whole, tmp_path / f"{part}-{number}")
            what, happen = list(mishaps(folder / "p" / part))[number]
            happen()
            try:
                assert_same(own(folder), edf)
            except InputError as error:
                assert "case" not in what or name.endswith(".fif"), (part, what, error)
                assert any(
                    words in str(error) for words in ("cut short", "beside it", "missing", "lacks the channels")
                ), (part, what, error)
                outcomes.append("stop")
            except (AssertionError, ValueError) as error:
                pytest.fail(f"{part} {what}: {error}")
            else:
                outcomes.append("same")
            shutil.rmtree(folder)
    assert set(outcomes) == {"stop", "same"} - {"same" * name.endswith(".fif")}  # its parts name each other


@every_format
def test_a_table_settles_marks_that_are_in_doubt_and_the_reading_comes_back_unchanged(tmp_path, name, edf):
    folder = written(tmp_path / "eeg", name)
    api.annotations(folder, tmp_path / "reading.csv", workspace=tmp_path)
    assert_same(own(folder, annotations=tmp_path / "reading.csv"), edf)
    if name in ("r.vhdr", "r.EEG"):
        next(each for each in (folder / "p").iterdir() if each.suffix in (".vmrk", ".LOG")).unlink()
        api.annotations(api.Data(data=folder, skip_bad=True), tmp_path / "doubts.csv", workspace=tmp_path)
        assert f"p/{name},,,doubtful" in (tmp_path / "doubts.csv").read_text()
        (tmp_path / "mine.csv").write_text(f"file,onset,end\nother.edf,3,8\n{name},10,25\n")
        assert own(folder, annotations=tmp_path / "mine.csv").seizures == SEIZURES[:1]


def test_seconds_in_a_users_table_count_as_the_format_does_and_times_of_day_as_the_clock(tmp_path):
    folder = written(tmp_path / "eeg", "r.vhdr")
    for row in ("60,80", "09:11:00,09:11:20"):
        (tmp_path / "mine.csv").write_text(f"file,onset,end\nother.edf,,\nr.vhdr,{row}\n")
        assert own(folder, annotations=tmp_path / "mine.csv").seizures == SEIZURES[1:]


def test_what_mne_says_is_a_doubt_unless_it_is_known_to_be_harmless(tmp_path, monkeypatch):
    folder = written(tmp_path, "r_raw.fif")
    for path in (folder / "p").iterdir():
        path.unlink()
    as_raw(counts_of(0)).save(folder / "p/night.fif", verbose="error")  # MNE remarks on that name
    assert own(folder).seizures == SEIZURES
    monkeypatch.setattr(through_mne, "_HARMLESS", through_mne._CROPPED)
    through_mne._opened.cache_clear()
    with pytest.raises(InputError, match="MNE says: This filename"):
        load(folder)


@pytest.mark.parametrize("scale", [1, 1e6])
def test_an_electrode_without_a_unit_in_a_raw_is_in_volts_or_in_microvolts_by_its_size(scale):
    raw = as_raw(counts := counts_of(0)).apply_function(lambda values: values * scale, picks="misc", verbose="error")
    source = source_of_raw(raw)
    np.testing.assert_allclose(source.reader.read([1, 2], 0, 100), STEP * counts[1:3, :100], rtol=1e-5)


@pytest.mark.parametrize("copy", ["r.vhdr", "other name.lay", "converted/night.set"])
def test_a_copy_in_another_format_counts_once_and_keeps_the_marks_that_the_export_lost(tmp_path, copy):
    folder, counts = written(tmp_path, "r.edf"), counts_of(0)
    edf = folder / "p/r.edf"
    edf.write_bytes(edf.read_bytes().replace(b"sz onset", b"eyes shu").replace(b"sz end", b"awake."))
    (path := folder / "p" / copy).parent.mkdir(exist_ok=True)
    (writer := WRITERS[f"r{path.suffix}"])(path, counts)
    assert (own(folder).name, own(folder).seizures) == ("r.edf", SEIZURES)
    if path.stem != "r":
        writer(path, counts_of(1))
        assert len(load(folder).recordings) == 3


def test_every_other_file_is_named(tmp_path):
    folder = written(tmp_path, "r.vhdr")
    for name in ("p/video.mp4", "p/settings.set", "p/r-ica.fif", "q/scan.trc"):
        (folder / name).write_text("something else")
    said = " ".join(load(folder).warnings)
    assert all(name in said for name in ("video.mp4", "settings.set", "r-ica.fif", "scan.trc"))
    assert "r.vmrk" not in said


@pytest.mark.parametrize("copy", ["r.fif", "r_raw.fif"])
def test_a_copy_that_closed_up_the_pause_adds_no_seizure(tmp_path, copy):
    folder = written(tmp_path, "r.vhdr")
    raw = through_mne._raw(folder / "p/r.vhdr", "any")[0].copy().load_data()
    raw.annotations.append([10, 60], [15, 20], ["seizure"] * 2)
    raw.save(folder / "p" / copy, verbose="error")
    assert own(folder).seizures == SEIZURES


@pytest.mark.parametrize("name", ["r.vmrk", "r.reviewed.vmrk", "r.Markers", "r.txt"])
def test_marks_that_no_recording_reads_are_a_doubt(tmp_path, name):
    write_edf(tmp_path / "p/r.edf").with_name(name).write_text("Patient had 2 seizures: 09:00:04-09:00:10 and later")
    with pytest.raises(InputError, match=f"{name} speaks of seizures"):
        load(tmp_path)


def test_persysts_comments_on_an_edf_are_its_marks(tmp_path):
    layout = "[FileInfo]\nFile=r.edf\nFileType=EDF\n[Comments]\n3,5,0,100,Seizure\n9,0,0,100,a note\nof two lines\n"
    write_edf(tmp_path / "p/r.edf").with_suffix(".lay").write_text(layout)
    assert load(tmp_path).recordings[0].seizures == ((3, 8),)


def test_a_namesake_of_another_day_lends_no_seizure(tmp_path):
    folder = written(tmp_path, "r.vhdr")
    signals = {label: noise(100, 100, 9 + number) for number, label in enumerate(CHANNELS)}
    write_edf(folder / "p/r.edf", signals, rate=100, start=MORNING.replace(day=9))
    with pytest.raises(InputError, match="If it is another recording, rename it"):
        load(folder)
