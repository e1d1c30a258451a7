import codecs
import json

import numpy as np
import pytest

from pipelines.errors import InputError
from pipelines.spaces.documents import built_in_methods
from pipelines.spaces.loading import load_space
from pipelines.spaces.space import Space
from pipelines.spaces.yaml_files import parse_yaml

SPACE = """\
# für Müller
parameters:
  depth: 2
  learning_rate: {range: [0.001, 0.01], log: true}
  optimizer: [sgd, adam]
"""
SAVED = {
    "plain": SPACE.encode(),
    "bom": codecs.BOM_UTF8 + SPACE.encode(),
    "utf-16": SPACE.encode("utf-16"),
    "code page": SPACE.encode("cp1252"),
    "crlf": SPACE.replace("\n", "\r\n").encode(),
    "cr": SPACE.replace("\n", "\r").encode(),
    "upper case": SPACE.upper().encode(),
    "exponents": SPACE.replace("0.001", "1e-3").replace("0.01", "1E-2").encode(),
    "bare point": SPACE.replace("0.0", ".0").replace("2", "2.0").encode(),
    "quoted": SPACE.replace("2", '"2"').replace("0.001", "'0.001'").encode(),
    "leading zero": SPACE.replace("2", "02").encode(),
    "trailing tabs": SPACE.replace("\n", "\t \n").encode(),
    "document marks": f"---\n{SPACE}...\n".encode(),
}


def with_file(tmp_path, content):
    (tmp_path / "space.yaml").write_bytes(content)
    return load_space("multiview_cnn", space=tmp_path / "space.yaml")


@pytest.mark.parametrize("way", SAVED)
def test_a_space_reads_the_same_however_it_was_saved(tmp_path, way):
    parameters = with_file(tmp_path, SAVED[way]).parameters
    assert (repr(parameters["depth"].reference), parameters["depth"].searched) == ("2", False)
    assert (parameters["learning_rate"].range, parameters["learning_rate"].log) == ((0.001, 0.01), True)
    assert parameters["optimizer"].choices == ("sgd", "adam")


def test_numbers_keep_their_value_in_every_spelling():
    random = np.random.default_rng(0)
    for value in random.normal(size=100) * 10.0 ** random.integers(-8, 8, 100):
        for text in (repr(float(value)), f"{value:.0e}", f"{value:+.3E}", f"{value:.9f}", f"{int(value):04}"):
            assert parse_yaml(f"a: {text}", "test") == {"a": float(text)}


def test_set_fixes_narrows_or_lists():
    settings = ["depth=3", "dropout=0..1e-1", "filters=[4,8]", "l2.reference=0.5", "steps=10..20"]
    parameters = load_space("multiview_cnn", settings=settings).parameters
    assert parameters["depth"].extremes() == (3,)
    assert repr(parameters["dropout"].range) == "(0.0, 0.1)"
    assert parameters["filters"].choices == (4, 8)
    assert (parameters["l2"].reference, parameters["l2"].log) == (0.5, True)
    assert repr(parameters["steps"].range) == "(10, 20)"


def test_a_space_survives_being_stored():
    space = load_space("multiview_cnn", settings=["dropout=0..0.5", "l2=1..2"])
    assert repr(Space(**json.loads(space.model_dump_json()))) == repr(space.model_copy(update={"starts": ()}))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("dropuot=0.1", "Did you mean 'dropout'"),
        ("depth.rnage=[1,2]", "Did you mean 'range'"),
        ("depth=5..1", "must be below"),
        ("depth=0", "depth cannot be 0"),
        ("depth=2.5", "depth cannot be 2.5"),
        ("depth=true", "Give a number"),
        ("dropout=0.2..1.5", "dropout cannot be 1.5"),
        ("dropout=0,5", "with a point"),
        ("dropout=nan", "finite"),
        ("l2=0..1", "log scale"),
        ("optimizer=adma", "'adam'"),
        ("optimizer=[]", "empty"),
        ("frame_seconds=1..5", "choices"),
        ("depth", "key=value"),
    ],
)
def test_an_impossible_setting_is_refused_by_name(setting, message):
    with pytest.raises(InputError, match=message):
        load_space("multiview_cnn", settings=[setting])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("paramters:\n  depth: 2", "Did you mean 'parameters'"),
        ("parameters:\n  depth: 2\n  depth: 3", "line 3.*twice"),
        ("parameters:\n\tdepth: 2", "not tabs"),
        ("parameters:\n  dropout: {range: [0,1, 0,5]}", "dropout"),
        ("format: 2", "format 2"),
        ("", "not a search space"),
        ("a: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("a: " + "[" * 5000 + "]" * 5000, "limits"),
        ("a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40)), "limits"),
        ("a: &a [*a]", "limits"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        with_file(tmp_path, text.encode())


def test_a_misspelt_method_gets_the_nearest_name():
    with pytest.raises(InputError, match="Did you mean 'multiview_cnn'"):
        load_space("multiview-cnn")


def test_a_change_to_auto_reaches_the_methods_that_it_names():
    changes = [
        "steps=7",
        "robust_sae.sigma=0.1..0.2",
        "ROBUST_SAE.beta.reference=1",
        "method=[robust_sae,context_fusion]",
    ]
    space = load_space("auto", settings=changes)
    parameters = space.all_parameters()
    assert list(space.methods) == ["robust_sae", "context_fusion"]
    assert (parameters["robust_sae.steps"].reference, "context_fusion.steps" in parameters) == (7, False)
    assert (parameters["robust_sae.sigma"].range, parameters["robust_sae.beta"].reference) == ((0.1, 0.2), 1)
    assert space.reference() == {"method": "robust_sae", **space.methods["robust_sae"].reference()}
    assert Space(**space.model_dump(mode="json")).all_parameters() == parameters


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("methods: []", "must list"),
        ("methods: [band_boost, band_boost]", "twice"),
        ("methods: [auto]", "itself a list"),
        ("methods: [mine.yaml]", "extends itself"),
        ("methods: [band_boots]", "Did you mean 'band_boost'"),
        ("extends: auto\nparameters: {stpes: 3}", "Did you mean 'steps'"),
        ("extends: auto\nparameters: {method: [svm]}", "Unknown method 'svm'"),
        ("extends: auto\nstarts: [{steps: 3}]", "of one method"),
        ("extends: band_boost\nstarts: {trees: 3}", "must list configurations"),
        ("extends: band_boost\nstarts: [{tree: 3}]", "`starts`: Unknown parameter 'tree'"),
        ("extends: band_boost\nstarts: [{trees: many}]", "trees cannot be 'many'"),
    ],
)
def test_faulty_methods_and_starts_are_refused(tmp_path, text, message):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_space(str(tmp_path / "mine.yaml"))


def test_a_start_is_completed_by_the_reference_and_moved_into_the_space(tmp_path):
    space = with_file(tmp_path, b"starts: [{depth: 9, filters: 20, optimizer: rmsprop, steps: 5, dropout: 0}]")
    assert space.starts == (space.reference() | {"depth": 5, "filters": 16, "dropout": 0.0},)
    predicting = load_space("multiview_cnn", "prediction")
    assert predicting.starts == (predicting.nearest({"baseline": "subject"}),)


OWN_BASELINES = """
from sklearn.linear_model import LogisticRegression

class Named(LogisticRegression):
    def __init__(self, baseline=0.0):
        self.baseline = baseline

class TakesAny(LogisticRegression):
    def __init__(self, **options):
        self.baseline = options.get("baseline")
"""


@pytest.mark.parametrize("name", ["Named", "TakesAny"])
def test_a_users_own_argument_called_baseline_stays_theirs(name, tmp_path):
    (tmp_path / "own.py").write_text(OWN_BASELINES)
    (tmp_path / "own.yaml").write_text(f"class: own.py:{name}\nparameters: {{baseline: 0.25}}\n")
    space = load_space(str(tmp_path / "own.yaml"))
    assert space.settings(space.reference()).baseline == 0.25
    assert not space.reads_baseline(space.reference())
    assert space.without_baseline() == space


def test_the_papers_references_have_no_baseline_and_their_searches_start_with_one():
    for space in map(load_space, set(built_in_methods()) - {"auto", "invariant_cnn"}):
        assert not space.reads_baseline(space.reference()), space.name
        assert space.reads_baseline(space.starts[0]), space.name
    assert not any(map((own := load_space("auto").without_baseline()).reads_baseline, own.corners()))
    with pytest.raises(InputError, match="'none' or 'subject'"):
        load_space("band_boost", settings=["baseline=yes"])
