import time

import psutil
import pytest

from study.tracking.runs import ParentRun, RunOutcome
from study.tracking.writer_process import WriterError, WriterProcess
from study.workspace import Workspace
from tests.running import mlflow_runs


def test_a_writer_that_was_killed_starts_again_and_doubles_no_run(tmp_path):
    workspace, parent = Workspace(tmp_path), ParentRun("a", "a", "id", {}, {}, time.time(), dataset=("none", "0"))
    earlier = set(psutil.Process().children())
    with WriterProcess() as process:
        writer = process.open_writer(workspace, None, parent)
        with pytest.raises(WriterError, match="AttributeError"):
            writer.write_trial(None)
        (child,) = set(psutil.Process().children()) - earlier
        child.kill()
        with pytest.raises(WriterError, match="its process ended"):
            writer.write_outcome(RunOutcome("KILLED"))
        process.open_writer(workspace, None, parent).write_outcome(RunOutcome("FINISHED"))
    assert set(psutil.Process().children()) <= earlier
    assert [run.info.status for run in mlflow_runs(f"sqlite:///{tmp_path / 'mlflow.db'}", "a")[1]] == ["FINISHED"]
