"""The files that build an entry for the SzCORE benchmark: a model, the code that scores with it, and nothing else."""

import json
import subprocess
import sys
import tempfile
from importlib.metadata import packages_distributions, version
from pathlib import Path

import numpy as np

import pipelines
import study
from pipelines.datasets.channels import BIPOLAR_PAIRS
from pipelines.datasets.formats.array import source_of_array
from pipelines.datasets.source import Entry
from pipelines.errors import InputError, StudyError
from pipelines.models.model import Files, Model
from pipelines.models.predictor import Predictor
from pipelines.protocol.rules import EVERYONE
from pipelines.store.compute import Compute

RATE = 256
ELECTRODES = (
    *("Fp1", "F3", "C3", "P3", "O1", "F7", "T3", "T5", "Fz", "Cz"),
    *("Pz", "Fp2", "F4", "C4", "P4", "O2", "F8", "T4", "T6"),
)
UNIPOLAR = tuple(f"{name}-Avg" for name in ELECTRODES)
NAMES = r"(model|pipelines|study)/.*|Dockerfile|\.dockerignore|requirements\.txt|algorithm\.yaml"
OF_STUDY = ("study/__init__.py", "study/extend.py")  # which a user's own method imports
NEXT_STEPS = (
    "For SzCORE, fill in algorithm.yaml, and build and push this folder's image. The image is public, and a model that "
    "keeps examples, such as an SVM, holds features of your recordings."
)
NO_PAIRS = "It needs electrodes that CHB-MIT's 18 pairs do not give, so it will fail on that dataset of the benchmark."

DOCKERFILE = """\
FROM python:{python}-slim-bookworm

# For a much smaller image, set TORCH_INDEX to the index of torch's CPU build.
ARG TORCH_INDEX=""
WORKDIR /app
COPY requirements.txt .
RUN pip install --no-cache-dir ${{TORCH_INDEX:+--extra-index-url "$TORCH_INDEX"}} --requirement requirements.txt
COPY . .
RUN chmod -R a+rX . \\
    && useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin scorer

USER 10001
VOLUME ["/data", "/output"]
ENV INPUT="" OUTPUT="" PYTHONPATH=/app PYTHONDONTWRITEBYTECODE=1 PYTHONUNBUFFERED=1
CMD ["sh", "-c", "exec python -m pipelines.models.szcore_entry /app/model \\"/data/$INPUT\\" \\"/output/$OUTPUT\\""]
"""
ALGORITHM = """\
# Fill this in, and add it to algorithms/ of github.com/esl-epfl/szcore in a pull request.
title: FILL IN
# At most 20 characters.
short_title: FILL IN
image: REGISTRY/NAME:TAG
authors:
  - given_names: FILL IN
    family_names: FILL IN
# An SPDX identifier, such as MIT.
license: FILL IN
# List every dataset that the model was trained on.
datasets:
  - FILL IN
"""
# Runs the entry point, and prints what our modules and the user's imported for it.
TRIAL_RUN = """
import builtins, json, sys
imported, plain = set(), builtins.__import__
def noting(name, globals=None, locals=None, fromlist=(), level=0):
    module = plain(name, globals, locals, fromlist, level)
    if not level and (globals or {}).get("__name__", "").startswith(("pipelines", "study")):
        imported.add(name)
    return module
builtins.__import__ = noting
from pipelines.models.szcore_entry import main
status = main(["model", "trial.edf", "trial.tsv"])
print("\\n" + json.dumps(sorted(imported)))
sys.exit(status)
"""


def _why_unreadable(model: Model, channels: tuple[str, ...]) -> str | None:
    source = source_of_array(np.zeros((len(channels), RATE)), RATE, channels, "uV")
    try:
        Predictor(model, "model", Compute(1), print).open([Entry("", "", source)], None)
    except InputError as error:
        return str(error)
    return None


def check_suits_szcore(model: Model) -> None:
    if model.operating_point.events is None:
        raise InputError("--szcore needs a detection model with an event rule, and this one has none.")
    if model.members[0].subjects != [EVERYONE]:
        raise InputError("--szcore needs one model for all subjects. Launch a study with --split subject.")
    if _why_unreadable(model, UNIPOLAR):
        raise InputError(
            f"SzCORE's files have the 19 electrodes of the 10-20 system, and this model needs other channels "
            f"({', '.join(model.members[0].fits[0].montage.channels)}). Train it with other --channels."
        )


def _imported_to_score(files: Files) -> set[str]:
    """By running a copy of the files on a minute of noise, which also shows that they work."""
    import edfio

    noise = np.random.default_rng(0).normal(0, 20, (len(UNIPOLAR), 60 * RATE))
    signals = [
        edfio.EdfSignal(row, RATE, label=name, physical_dimension="uV")
        for name, row in zip(UNIPOLAR, noise, strict=True)
    ]
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            (path := Path(folder, name)).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        edfio.Edf(signals).write(Path(folder, "trial.edf"))
        done = subprocess.run(
            [sys.executable, "-c", TRIAL_RUN], cwd=folder, capture_output=True, text=True, check=False
        )
    if done.returncode:
        raise StudyError(f"The model cannot score outside this environment: {done.stderr.strip().splitlines()[-1:]}")
    return {name.partition(".")[0] for name in json.loads(done.stdout.splitlines()[-1])}


def _requirements(model: Model, imported: set[str]) -> str:
    """At the versions that the model was tried with. A suffix such as +cpu belongs to one machine."""
    imported |= {
        each.space.target.partition(".")[0].partition(":")[0] for each in model.members if not each.space.source
    }
    imported |= {"sklearn"} if "skops" in imported else set()
    libraries, installed = imported - {"pipelines", "study", *sys.stdlib_module_names}, packages_distributions()
    if unknown := sorted(libraries - set(installed)):
        raise InputError(
            f"The model imports {unknown[0]}, which pip did not install, so an image could not get it. Put its class "
            "in one file, and name that in the method's YAML."
        )
    names = sorted({name for library in libraries for name in installed[library]}, key=str.lower)
    return "".join(f"{name}=={version(name).partition('+')[0]}\n" for name in names)


def submission(model: Model) -> tuple[Files, list[str]]:
    """The folder's files, and what its user must know."""
    check_suits_szcore(model)
    root, files = Path(pipelines.__file__).parents[1], Files()
    for path in sorted(root.glob("pipelines/**/*.py")):
        files[path.relative_to(root).as_posix()] = path.read_bytes()
    files |= {f"model/{name}": content for name, content in model.files().items()}
    of_study: Files = {name: (Path(study.__file__).parents[1] / name).read_bytes() for name in OF_STUDY}
    imported = _imported_to_score(files | of_study)
    files |= of_study if "study" in imported else {}
    files |= {
        "requirements.txt": _requirements(model, imported),
        "Dockerfile": DOCKERFILE.format(python=f"{sys.version_info.major}.{sys.version_info.minor}"),
        ".dockerignore": "*\n!model\n!pipelines\n!study\n!requirements.txt\n!NOTICE.txt\n**/__pycache__\n",
        "algorithm.yaml": ALGORITHM,
    }
    return files, [*[NO_PAIRS] * bool(_why_unreadable(model, BIPOLAR_PAIRS)), NEXT_STEPS]
