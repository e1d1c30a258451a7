import random
import shutil
import subprocess
import sys

import pytest

from pipelines.errors import InputError
from pipelines.spaces.documents import built_in_methods
from pipelines.spaces.papers import MAIN_METHODS, comparison_of
from study import api
from study.cli import app
from study.commands.closing import print_closing
from study.commands.tables import print_table
from study.workflows.launch import _load_spaces
from study.workspace import Workspace
from tests.running import start_study

LONG_NAME = "multiview_conva_time-chbmit-excerpts+siena-excerpts-1a2b3c"


@pytest.fixture
def printed(capsys, monkeypatch):
    """The lines that a command prints at 80 columns."""
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(type(sys.stdout), "isatty", lambda stream: True)

    def run(*words):
        if words:
            command, bound, _ = app.parse_args(list(map(str, words)), exit_on_error=False)
            command(*bound.args, **bound.kwargs)
        return capsys.readouterr().out.splitlines()

    return run


@pytest.mark.parametrize("seed", range(30))
def test_any_table_fits_and_keeps_every_word_whole(printed, seed):
    draw = random.Random(seed)

    def text(longest):
        return " ".join("".join(draw.choices("abc-_/", k=draw.randint(1, longest))) for _ in range(draw.randint(1, 4)))

    columns, longest_name = draw.randint(2, 12), draw.choice([8, 70])
    headings, *rows = [[text(longest_name), *(text(20) for _ in range(columns - 1))] for _ in range(4)]
    print_table(["name", *headings[1:]], [[row[0].split()[0], *row[1:]] for row in rows])
    lines = printed()
    assert max(map(len, lines)) <= 80
    words = {word.strip(":;") for line in lines for word in line.split()}
    assert words >= {word for row in rows for cell in (row[0].split()[0], *row[1:]) for word in cell.split()}


def test_each_part_of_a_wide_table_tells_its_rows_apart(printed):
    print_table(
        ["name", "value", *(f"long_heading_{index}" for index in range(6))],
        [["sigma", value, *range(6)] for value in ("0.05", "0.5")],
    )
    rows = [line.split()[:2] for line in printed() if line.startswith("sigma")]
    assert rows == [["sigma", "0.05"], ["sigma", "0.5"]] * 2


def test_commands_fit_80_columns_and_a_long_name_can_be_copied(printed, finished_study, cohort, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    home = Workspace(shutil.copytree(finished_study.workspace, "workspace"))
    shutil.copytree(home.study("first").path, home.study(LONG_NAME).path)
    commands = [
        ["status"],
        ["status", "first"],
        ["methods"],
        ["methods", "liu2019"],
        ["methods", "multiview_conva"],
        ["stores"],
    ]
    for words in (*commands, ["describe", "--data", cohort], ["compare", "first", "multi"]):
        lines = printed(*words)
        assert [line for line in lines if len(line) > 80 and str(cohort.parent) not in line] == [], words
    assert LONG_NAME in printed("status")


def test_the_closing_text_fits_a_terminal_and_leads_with_the_seizures(printed, finished_study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    home = Workspace(shutil.copytree(finished_study.workspace, "workspace"))
    folder = home.study("first")
    result = folder.finished_result()
    print_closing("first", home.path.relative_to(tmp_path))
    lines = printed()
    assert max(map(len, lines)) <= 80
    assert len(lines) <= 16
    model, said = result.evaluation(result.recommended.model), " ".join(" ".join(lines).split())
    low, high = model.test_intervals["auprc"]
    assert f"AUPRC is {model.test['auprc']:.3f} (95% interval {low:.3f} to {high:.3f}), where guessing scores" in said
    assert "never saw: 2 of 2 seizures found" in said


@pytest.mark.slow
def test_a_reader_that_leaves_early_causes_no_traceback():
    with start_study("methods") as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 141)


def test_one_word_stands_for_a_papers_comparison_and_every_method_is_listed(printed):
    assert list(_load_spaces("Tian2019,band_boost", api.Data(), api.Search())) == [
        *("multiview_tsk", "multiview_tsk_smote", "single_view_grid", "band_boost")
    ]
    assert all(each.preset for each in _load_spaces("qi2014", api.Data(), api.Search(preset="paper")).values())
    filed = {method for word in MAIN_METHODS for method in comparison_of(word)}
    assert set(built_in_methods()) - filed == {"auto", "band_boost", "invariant_cnn"}
    assert {word.strip(",") for line in printed("methods") for word in line.split()} >= set(built_in_methods())
    with pytest.raises(InputError, match="stands for several methods"):
        api.launch("liu2019")


@pytest.mark.parametrize(
    ("typed", "offered"), [("study la", "launch"), ("study launch --tria", "--trials"), ("study ui fi", "first")]
)
def test_bash_completes_commands_flags_and_names(printed, finished_study, tmp_path, typed, offered):
    (tmp_path / "workspace").symlink_to(finished_study.workspace)
    (tmp_path / "script").write_text("\n".join(printed("completion", "bash")))
    *earlier, last = typed.split()
    attempt = f"""
        source ./script; COMP_WORDS=({typed}); COMP_CWORD={len(earlier)}; COMP_LINE='{typed}'; COMP_POINT={len(typed)}
        _study_with_names study {last} {earlier[-1]}; echo "${{COMPREPLY[@]}}"
    """
    done = subprocess.run(["bash", "-c", attempt], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == [offered], done.stderr
