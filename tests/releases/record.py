"""Record what this version writes and offers, for every later one to be tested against.

python -m tests.releases.record
"""

import contextlib
import hashlib
import json
import shutil
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.in_memory import fit, frames_of, protocol_of
from pipelines.datasets.simulated import Cohort, write_cohort
from pipelines.metrics.operating_point import OperatingPoint
from pipelines.models.model import Fit, Member, Model
from pipelines.ownership import RECEIPT, OwnFolder
from pipelines.protocol.rules import EVERYONE, Rules
from pipelines.spaces.loading import load_space
from study import __version__, api
from tests.releases.surface import public_surface

ROOT = Path(__file__).parents[2]
SPACE = """format: 1
extends: multiview_cnn
parameters:
  depth: {reference: 2, range: [1, 2]}
  filters: 8
  stream_width: 16
  shared_width: 32
  window_seconds: {reference: 4, range: [2, 6], sensitivity: [2, 4]}
  optimizer: adam
  steps: 30
"""
METHODS = (
    *("multiview_conva", "multiview_ssda", "context_fusion", "multiview_tsk", "robust_sae", "band_boost"),
    *("invariant_cnn", "pca_bands_svm", "dcca", "wt_psdae"),
    *(str(path) for path in sorted(ROOT.glob("examples/*.yaml"))),
)
SIZES = ("p", "u", "hidden_size", "feature_count", "feature_size", "filters", "dense_width", "components", "outputs")
LIMITS = dict.fromkeys(SIZES, 4) | {"trees": 3, "max_rows": 64, "steps": 20, "pretrain_steps": 20, "columns": 2}


def record_study():
    Path("space.yaml").write_text(SPACE)
    data = api.Data(data="data")
    api.launch("space.yaml", 3, data=data, search=api.Search(name="old", folds=2), workspace="stored")
    api.sensitivity("old", param="window_seconds", seeds=1, workspace="stored")
    api.export("old", "final-model", workspace="stored")
    api.evaluate("final-model", data, workspace="stored")
    api.launch("space.yaml", 1, data=data, search=api.Search(name="other", folds=2, set="steps=20"), workspace="stored")
    api.compare(["old", "other"], workspace="stored")
    api.delete("other", workspace="stored")
    api.adapt("final-model", data, "ward-model", workspace="stored")
    live = api.Search(
        name="live", folds=2, causal=True, set=("steps=20", "filters=4", "window_seconds=3", "baseline=subject")
    )
    api.launch("invariant_cnn", 1, data=data, search=live, workspace="scratch")
    api.export("live", "live-model", workspace="scratch")
    shutil.rmtree("scratch")
    for model in ("ward-model", "live-model"):
        api.predict(model, "data/sim01", f"scored/{model}")


def leave_out_this_machine():
    # MLflow's database is MLflow's own format, and the rest is made again when it is missing.
    for pattern in ("mlflow*", ".*lock", "fingerprints.json", "*/*/figures", "*/*/*.html", "*/*/state/lock"):
        for path in list(Path("stored").glob(pattern)):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    config = Path("stored/studies/old/study.toml")
    config.write_text(config.read_text().replace(f"{Path.cwd()}/", "../../../"))
    for path in (*Path().rglob("*.json"), *Path().rglob(RECEIPT)):
        path.write_text(path.read_text().replace(f"{Path.cwd()}/", ""))
    for receipt in Path().rglob(RECEIPT):  # or those files would count as a user's
        lines = list(map(json.loads, receipt.read_text().splitlines()))
        for line in lines[1:]:
            if (path := receipt.parent / line["file"]).is_file():
                line["sha256"] = hashlib.sha256(path.read_bytes()).hexdigest()
        receipt.write_text("".join(f"{json.dumps(line)}\n" for line in lines))


def record_models(scratch):
    (cohort,) = protocol_of(Path("data").absolute(), Rules(), scratch).populations
    expected = {}
    for method in METHODS:
        space = load_space(method)
        params = {
            name: min(value, LIMITS[name]) if name in LIMITS else value for name, value in space.reference().items()
        }
        frames = frames_of(cohort, space.views([params], cohort.montage), 1)
        fitted = Fit.of(EVERYONE, fit(space, params, cohort, frames, cohort.examples, 0))
        folder = Path("models", space.name).absolute()
        OwnFolder(folder).write(
            Model([Member(space, params, [fitted])], (), OperatingPoint(0.5), "detection", None, True).files()
        )
        (written,) = api.predict(folder, "data/sim01", scratch / space.name, trust_code=True)["recordings"]
        expected[space.name] = pd.read_csv(written["probabilities"])["probability"]
    pd.DataFrame(expected).to_csv("models/sim01.csv", index=False, float_format="%.6f")


if __name__ == "__main__":
    release = Path(__file__).parent / __version__
    release.mkdir()
    with contextlib.chdir(release), tempfile.TemporaryDirectory() as scratch:
        write_cohort(
            Path("data"), Cohort(people=5, recordings=1, seconds=48, channels=2, sampling_rate=64, seizure_share=0.3)
        )
        record_study()
        record_models(Path(scratch))
        leave_out_this_machine()
        Path("surface.json").write_text(json.dumps(public_surface(), indent=1) + "\n")
