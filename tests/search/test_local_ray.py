import subprocess
import sys

PROGRAM = """
import gc, threading, time
from study.network import silence_libraries
from study.search.local_ray import local_ray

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
