import os
import shutil
from dataclasses import replace
from functools import partial

import dask
import numpy as np
import pytest
import zarr
from threadpoolctl import threadpool_limits

from pipelines.datasets import derived_signal
from pipelines.datasets.load import load_dataset
from pipelines.datasets.options import DataOptions
from pipelines.errors import InputError, StudyError
from pipelines.features.bands import BandView
from pipelines.features.pca import PcaView
from pipelines.features.view import View
from pipelines.hashing import file_state
from pipelines.protocol.rules import Rules, make_protocol
from pipelines.store.build import StoreBuild, check_room
from pipelines.store.compute import Compute, Job
from pipelines.store.fingerprints import fingerprint_files
from pipelines.store.location import Location
from pipelines.store.spans import Span, compute_frames, in_pieces
from pipelines.store.stores import Store, spans_key
from pipelines.store.windows import Frames, Windows
from study import api
from study.launch import features, study_data
from tests.datasets.layouts import write_three_layouts
from tests.signals import ArraySignal, recording

VIEW = BandView()
SPANS = [Span(recording(f"r{number}", "a", 10), 0, 10, 0, 10) for number in range(150)]


def build(root, spans=SPANS, views=(VIEW,)):
    work = StoreBuild(Location(str(root)), {})
    store, *_ = work.add(views, spans)
    work.run(lambda: Compute(2))
    return store, work


def computed(work):
    return [(piece.recording.name, piece.start) for job in work.jobs for piece in job.spans]


def direct(spans):
    return compute_frames(VIEW, [piece.read() for piece in in_pieces(spans)])


def chunk(root, store, piece):
    return next(path for path in (root / store.slices()[piece].part).glob("frames.zarr/c/**/*") if path.is_file())


def test_a_store_holds_the_frames_as_plain_zarr_and_is_built_once(tmp_path):
    store, first = build(tmp_path)
    expected = direct(SPANS)
    np.testing.assert_array_equal(store.read(), expected)
    np.testing.assert_array_equal(store.read(tmp_path / "node"), expected)
    array = zarr.open_array(tmp_path / store.slices()[0].part / "frames.zarr", mode="r")
    np.testing.assert_array_equal(array[:], expected[:640])
    assert first.estimated_bytes == expected.nbytes
    assert (len(first.jobs), len(build(tmp_path)[1].jobs)) == (3, 0)


def test_a_part_that_lacks_a_chunk_is_built_again(tmp_path):
    store, first = build(tmp_path)
    chunk(tmp_path, store, 64).unlink()
    assert computed(build(tmp_path)[1]) == computed(first)[64:128]
    np.testing.assert_array_equal(store.read(), direct(SPANS))


def test_a_damaged_part_is_never_served(tmp_path):
    store, first = build(tmp_path)
    content = bytearray((path := chunk(tmp_path, store, 128)).read_bytes())
    content[len(content) // 3] ^= 0xFF
    path.write_bytes(content)
    with pytest.raises(StudyError, match="damaged"):
        store.read()
    assert computed(build(tmp_path)[1]) == computed(first)[128:]


@pytest.mark.parametrize("seed", range(3))
def test_only_new_pieces_are_computed_and_no_frame_depends_on_earlier_builds(tmp_path, seed):
    random, source, known = np.random.default_rng(seed), recording("long", "a", 100), set()
    choices = [*SPANS[:6], *(Span(source, start, start + 20, 0, 100) for start in (0, 10, 40))]
    choices += [Span(source, 40, 60, 38, 100), Span(source, 40, 60, 0, 60)]  # mirrored at one end
    for _ in range(5):
        rows = random.permutation(len(choices))[:5].tolist()
        store, work = build(tmp_path, spans := [choices[row] for row in rows])
        assert len(computed(work)) == len(set(rows) - known)
        np.testing.assert_array_equal(store.read(), direct(spans))
        known |= set(rows)


def test_another_split_reuses_a_piece_whose_margins_it_leaves_whole(tmp_path):
    source = recording("long", "a", 100)
    build(tmp_path, [Span(source, 40, 60, 0, 100)])
    store, work = build(tmp_path, spans := [Span(source, 40, 60, 36, 64)])
    assert not work.jobs
    np.testing.assert_array_equal(store.read(), direct(spans))


def test_views_that_lack_different_pieces_each_get_their_own(tmp_path):
    build(tmp_path, SPANS[:2])
    store, work = build(tmp_path, SPANS[:3], (VIEW, PcaView()))
    assert [len(job.work.args[0]) for job in work.jobs] == [1, 2]
    np.testing.assert_array_equal(store.read(), direct(SPANS[:3]))


def test_the_parts_of_a_stopped_build_are_kept_for_its_study(finished_study, cohort, tmp_path, monkeypatch):
    workspace = shutil.copytree(
        finished_study.workspace, tmp_path / "workspace", ignore=shutil.ignore_patterns("stores")
    )
    options = {"data": cohort, "search": api.Search(folds=3), "workspace": workspace}
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Compute, "run", lambda self, jobs, advance: [jobs[0].work(jobs[0].read()), 1 / 0])
        api.prepare("multiview_cnn", **options)
    parts = list(workspace.glob("stores/parts/*/*"))
    listed = api.stores(remove_unused=True, workspace=workspace)
    assert [(store["complete"], store["studies"]) for store in listed] == [(False, ["first"])] * 4
    assert [part.exists() for part in parts] == [True, True]


def test_adding_a_recording_computes_it_alone_and_the_smaller_store_can_go(tmp_path, cohort, capsys):
    data, workspace = shutil.copytree(cohort, tmp_path / "data"), tmp_path / "workspace"
    subjects = load_dataset(DataOptions(data=data), tmp_path).subjects
    before = api.prepare("multiview_cnn", data=api.Data(data=data, subjects=subjects[:-1]), workspace=workspace)
    capsys.readouterr()
    after = api.prepare("multiview_cnn", data=data, workspace=workspace)
    assert "features of 1 recording:" in capsys.readouterr().err
    listed = {store["name"]: store["bytes"] for store in api.stores(workspace=workspace)}
    assert sum(listed.values()) == sum(Location(str(workspace / "stores")).sizes().values())
    for old, new in zip(before["stores"], after["stores"], strict=True):
        assert listed[new["name"]] < old["bytes"] / 4 < old["bytes"] < new["bytes"]
    shutil.rmtree(after["stores"][0]["path"])
    assert [store["complete"] for store in api.stores(workspace=workspace) if store["name"] == "parts"] == [False]
    api.stores(remove_unused=True, workspace=workspace)
    assert Location(str(workspace / "stores")).sizes() == {}


def test_the_signal_is_sent_only_where_a_worker_lacks_the_drivers_file(cohort, tmp_path, monkeypatch):
    recordings = load_dataset(DataOptions(data=cohort), tmp_path).recordings[:2]
    spans, received = [Span(each, 0, 10, 0, 10) for each in recordings], []
    jobs = [Job([span], partial(compute_frames, VIEW)) for span in spans]

    def scheduler(graph, keys, **options):
        received.append(len(keys))
        with monkeypatch.context() as node:  # which has another file at the first one's path
            other = recordings[0].signal.files[0]
            node.setattr(derived_signal, "file_state", lambda path: "other" if path == other else file_state(path))
            return dask.get(graph, keys)

    with threadpool_limits(1):
        np.testing.assert_array_equal(np.concatenate(Compute(1, scheduler).run(jobs)), direct(spans))
    assert received == [2, 1]


@pytest.mark.parametrize("module", [study_data, features], ids=["before it is hashed", "after it is hashed"])
def test_a_recording_that_is_replaced_in_mid_launch_leaves_no_wrong_features(cohort, tmp_path, monkeypatch, module):
    data, options = shutil.copytree(cohort, tmp_path / "data"), {"workspace": tmp_path / "workspace"}
    first, second, *_ = sorted(data.rglob("*.edf"))
    original, step = first.read_bytes(), "make_protocol" if module is study_data else "StoreBuild"
    go_on = getattr(module, step)

    def replace_first(*arguments):
        status = first.stat()
        first.write_bytes(second.read_bytes())
        os.utime(first, ns=(status.st_atime_ns, status.st_mtime_ns))
        return go_on(*arguments)

    with monkeypatch.context() as patch, pytest.raises(InputError, match=f"{first.name} has changed while"):
        patch.setattr(module, step, replace_first)
        api.prepare("band_boost", data=data, **options)
    first.write_bytes(original)
    again, fresh = (
        api.prepare("band_boost", data=data, **options),
        api.prepare("band_boost", data=data, workspace=tmp_path),
    )
    for pair in zip(again["stores"], fresh["stores"], strict=True):
        np.testing.assert_array_equal(*(Store(Location(store["path"])).read() for store in pair))


def test_a_changed_file_is_noticed_even_with_its_size_and_time_restored(tmp_path):
    file = tmp_path / "a.edf"
    source = replace(SPANS[0].recording, signal=ArraySignal(np.zeros(1), (file,)))

    def key(content):
        file.write_bytes(content)
        os.utime(file, (1, 1))
        return spans_key([replace(SPANS[0], recording=source)], fingerprint_files([source], tmp_path / "memo.json"))

    first, changed, restored = key(b"one"), key(b"two"), key(b"one")
    assert first != changed
    assert first == restored


def test_each_view_and_setting_has_its_own_store(tmp_path):
    root = Location(str(tmp_path))
    assert len({Store.of(root, view, key) for view in (BandView(), BandView(30)) for key in "ab"}) == 4


def test_a_store_too_large_for_the_disk_is_refused(tmp_path):
    with pytest.raises(InputError, match="MB free"):
        check_room(Location(str(tmp_path / "not" / "yet")), 10**18)


@pytest.mark.parametrize(
    ("centre", "seconds", "expected"),
    [
        (13, 3, [12, 13, 14]),
        (10, 4, [10, 11, 12, 13]),
        (15, 4, [12, 13, 14, 15]),
        (11, 9, [10, 11, 12, 13, 14, 15, 15, 14, 13]),
    ],
)
def test_a_window_slides_inwards_and_is_mirrored_only_when_too_long(centre, seconds, expected):
    windows = Windows(Frames(lambda view: np.arange(30.0)), np.array([centre]), np.array([10]), np.array([16]))
    assert windows.take(VIEW, seconds).tolist() == [expected]


def test_the_same_recordings_in_three_layouts_give_identical_features_and_labels(tmp_path):
    found = []
    for options in write_three_layouts(tmp_path / "data").values():
        (cohort,) = make_protocol(load_dataset(options, tmp_path), Rules()).populations
        excerpts = [span.read() for span in cohort.spans]
        features = [compute_frames(view, excerpts).tobytes() for view in (BandView(), PcaView())]
        found.append((features, cohort.examples[["subject", "onset", "label"]].to_numpy().tolist()))
    assert len(found) == 3
    assert found[0] == found[1] == found[2]


@pytest.mark.parametrize("dtype", [np.float16, np.float32])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_value_that_is_not_finite_is_never_stored(dtype, value):
    class Given(View):
        name = "given"

        def compute(self, excerpt):
            return np.array([excerpt], dtype)

    assert compute_frames(Given(), [[-65504, 65504]]).tolist() == [[-65504, 65504]]
    with pytest.raises(StudyError, match="given view"):
        compute_frames(Given(), [[0, value]])
