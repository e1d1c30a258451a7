"""The time and memory of `study describe` on the largest tables that the limits allow.

python -m benchmarks.large_tables
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from pipelines.datasets.simulated.writing import SimulatedFile, write_chbmit_case

ROWS = 499_000
TABLES = {
    "a 30 MB header of empty columns": lambda: "file,onset,duration" + "," * 30_000_000 + "\np_01.edf,5,5\n",
    f"{ROWS:,} seizures": lambda: "file,onset,duration\n" + "".join(f"p_01.edf,{2 * n}.5,1\n" for n in range(ROWS)),
    f"{ROWS:,} labelled rows": lambda: (
        "file;onset;end;label;notes\n"
        + "".join(f"p_01;{2 * n},5;{2 * n + 1},5;{('seizure', 'spike')[n % 2]};{n}\n" for n in range(ROWS))
    ),
}
# The limit is set in the child, before it imports anything.
CAPPED = "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31)); from study.cli import main; main()"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        data, table = Path(folder, "eeg"), Path(folder, "table.csv")
        write_chbmit_case(data / "p", [SimulatedFile(0, np.zeros((1, 2 * ROWS + 2), np.float32), [])], 1)
        for name, text in TABLES.items():
            table.write_text(text())
            command = [sys.executable, "-c", CAPPED, "describe", "--data", data, "--annotations", table, "--json"]
            started, child = time.perf_counter(), subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
            _, status, usage = os.wait4(child.pid, 0)
            seconds, megabytes = time.perf_counter() - started, usage.ru_maxrss / 1024
            print(f"{name}: {seconds:.1f} s, {megabytes:,.0f} MB, exit code {os.waitstatus_to_exitcode(status)}")


if __name__ == "__main__":
    main()
