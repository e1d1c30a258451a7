"""The manual's commands run, or at least are understood, and its links lead somewhere."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from pipelines.spaces.loading import load_space
from study.cli import app
from study.options import names

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def command_lines(page):
    text = "\n".join(code for language, code in blocks(page) if language in ("", "sh", "bash")).replace("\\\n", " ")
    # Brackets and dots mark a synopsis.
    return [line.strip() for line in text.splitlines() if not re.search(r"\[--|\.\.\. ", line)]


def run_block(language, code, folder):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    runner = [sys.executable, "-c"] if language == "python" else ["bash", "-ec"]
    done = subprocess.run([*runner, code], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, f"{code}\n{done.stderr}"
    return done


@pytest.mark.slow
def test_the_worked_example_leads_from_a_folder_to_an_external_validation(real_data, tmp_path):
    (tmp_path / "eeg").symlink_to(real_data / "siena-excerpts")
    (tmp_path / "other-hospital").symlink_to(real_data / "chbmit-excerpts")
    (code,) = [code for language, code in blocks(ROOT / "README.md") if language == "sh"]
    done = run_block("sh", code, tmp_path)
    result = json.loads((tmp_path / "workspace/studies/lab/result.json").read_text())
    (written,) = tmp_path.glob("workspace/evaluations/*/evaluation.json")
    external = json.loads(written.read_text())
    assert (external["dataset"]["subjects"], external["trained_on"]) == (15, [])
    assert result[result["recommended"]["model"]]["test"]["auroc"] > 0.95
    assert external["metrics"]["auroc"] > 0.85
    assert min(external["metrics"][name] for name in ("sensitivity", "specificity")) > 0.6
    assert "cannot know its false alarms" in " ".join(done.stdout.split())


@pytest.mark.slow
def test_getting_started_runs_from_top_to_bottom(tmp_path):
    for language, code in blocks(ROOT / "docs/getting-started.md"):
        if language in ("bash", "python"):
            done = run_block(language, code, tmp_path)
    folder = tmp_path / "workspace/studies/first"
    result = json.loads((folder / "result.json").read_text())
    assert float(done.stdout) == result[result["recommended"]["model"]]["test"]["auroc"] > 0.5
    # A fixed configuration on twelve subjects. The winner's figure on three moves with every change to the space,
    # and the pooled one with the offsets between the folds' models.
    assert result["reference"]["validation"]["auroc_by_person"] > 0.8
    assert (result["protocol"]["times_tested"], len(result["protocol"]["test"])) == (1, 3)
    assert len(list(tmp_path.glob("scored/*_events.tsv"))) == 3


def test_every_other_command_has_real_options_methods_and_parameters(monkeypatch):
    monkeypatch.chdir(ROOT)
    found = [
        match[1] for page in PAGES for line in command_lines(page) if (match := re.search(r"(?:^| )study (\w.*)", line))
    ]
    assert len(found) > 25
    for line in found:
        _, bound, _ = app.parse_args(shlex.split(line, comments=True), exit_on_error=False, print_error=False)
        for method in names(bound.arguments.get("method")):
            load_space(method, settings=bound.arguments["search"].set if "search" in bound.arguments else ())


@every_page
def test_make_targets_and_benchmarks_exist(page):
    text = page.read_text()
    for target in re.findall(r"(?:^|`)make ([\w-]+)", text, re.MULTILINE):
        assert f"\n{target}:" in (ROOT / "Makefile").read_text()
    for module, rest in re.findall(r"python -m ((?:benchmarks|tests)[\w.]+)([^`\n]*)", text):
        path = ROOT / module.replace(".", "/")
        source = (path / "__main__.py" if path.is_dir() else path.with_suffix(".py")).read_text()
        assert all(f'"{flag}"' in source for flag in re.findall(r"--[\w-]+", rest)), module


@every_page
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
