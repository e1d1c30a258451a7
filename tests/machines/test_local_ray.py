import subprocess
import sys

import pytest

from pipelines.errors import StudyError
from study.machines.ray_internals import check_private_names

pytestmark = pytest.mark.slow

PROGRAM = """
import gc, threading, time
from study.machines.network import silence_libraries
from study.machines.local_ray import local_ray

def discard(references):
    while references:
        cycle = [references.pop()]
        cycle.append(cycle)
        time.sleep(0.0005)

silence_libraries()
with local_ray():
    import ray
    threading.Thread(target=discard, args=([ray.put(0) for _ in range(2000)],), daemon=True).start()
    gc.set_threshold(1)
print("alive")
"""


def test_a_thread_that_collects_garbage_while_ray_stops_does_not_end_the_process():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert done.stdout == "alive\n", done.stderr


def test_a_ray_that_lacks_a_private_name_is_refused(monkeypatch):
    check_private_names()
    monkeypatch.delattr("ray._private.node.Node.start_api_server")
    with pytest.raises(StudyError, match=r"lacks ray\._private\.node\.Node\.start_api_server"):
        check_private_names()
