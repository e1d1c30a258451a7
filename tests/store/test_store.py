import os
from dataclasses import replace

import numpy as np
import pytest
import zarr

from pipelines.datasets.load import load_dataset
from pipelines.errors import InputError, StudyError
from pipelines.evaluation.protocol import Rules, make_protocol
from pipelines.features.bands import BandView
from pipelines.features.pca import PcaView
from pipelines.features.view import View
from pipelines.store.build import StoreBuild, check_room
from pipelines.store.compute import Compute
from pipelines.store.fingerprints import fingerprint_files
from pipelines.store.location import Location
from pipelines.store.spans import Span, compute_frames
from pipelines.store.stores import Store, spans_key
from pipelines.store.windows import Frames, Windows
from tests.datasets.layouts import write_three_layouts
from tests.signals import ArraySignal, recording

VIEW = BandView()
SPANS = [Span(recording(f"r{number}", "a", 10), 0, 10, 0, 10) for number in range(150)]


def build(root):
    store = Store.of(Location(str(root)), VIEW, spans_key(SPANS, {}))
    work = StoreBuild({VIEW: store}, SPANS)
    work.run(lambda: Compute(2), lambda count: None)
    return store, work


def chunk(root, part):
    return next(path for path in root.glob(f"*/{part:05}/frames.zarr/c/**/*") if path.is_file())


def test_a_store_holds_the_frames_as_plain_zarr_and_is_built_once(tmp_path):
    store, first = build(tmp_path)
    expected = compute_frames(VIEW, [span.read() for span in SPANS])
    np.testing.assert_array_equal(store.read(), expected)
    np.testing.assert_array_equal(zarr.open_array(f"{store.part(0)}/frames.zarr", mode="r")[:], expected[:640])
    assert first.estimated_bytes() == expected.nbytes
    assert (len(first.missing), len(build(tmp_path)[1].missing)) == (3, 0)


def test_a_part_that_lacks_a_chunk_is_built_again(tmp_path):
    expected = build(tmp_path)[0].read()
    chunk(tmp_path, 1).unlink()
    store, again = build(tmp_path)
    assert list(again.missing) == [1]
    np.testing.assert_array_equal(store.read(), expected)


def test_a_damaged_part_is_never_served(tmp_path):
    store, _ = build(tmp_path)
    content = bytearray(chunk(tmp_path, 2).read_bytes())
    content[len(content) // 3] ^= 0xFF
    chunk(tmp_path, 2).write_bytes(content)
    with pytest.raises(StudyError, match="damaged"):
        store.read()
    assert list(build(tmp_path)[1].missing) == [2]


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
        (cohort,) = make_protocol(load_dataset(options, tmp_path), Rules()).cohorts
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
