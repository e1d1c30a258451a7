"""A user's method that records its fits and fails on request. Files in the folder FAULT_CONTROLS steer it."""

import io
import json
import os
import signal
import socket
import time
from dataclasses import replace
from pathlib import Path

import ray
import torch

from pipelines.methods.multiview_cnn import MultiviewCnn

REFERENCE_RATE = 0.01
STALL_STEP = 7


def control(name):
    return Path(os.environ["FAULT_CONTROLS"]) / name


def claims(fault):
    """True for the one fit that takes an armed fault."""
    try:
        control(fault).unlink()
    except FileNotFoundError:
        return False
    return True


class EveryStep:
    interval_seconds = 0

    def __init__(self, checkpoints, note):
        self.checkpoints, self.note, self.saves = checkpoints, note, 0

    def load(self, stage):
        content = self.checkpoints.load(stage)
        if content is not None:
            self.note("resumed", step=torch.load(io.BytesIO(content))["step"])
        return content

    def save(self, stage, content):
        self.saves += 1
        if self.saves == STALL_STEP:
            self.checkpoints.save(stage, content)
            self.note("stalled", step=self.saves)
            time.sleep(3600)


class Faulty(MultiviewCnn):
    def note(self, event, **details):
        entry = {"event": event, "host": socket.gethostname(), "pid": os.getpid(), "rate": self.settings.learning_rate}
        with control("events").open("a") as events:
            events.write(json.dumps(entry | details) + "\n")

    def fit(self, windows, context):
        resources = ray.get_runtime_context().get_assigned_resources()
        self.note("began", seed=context.seed, gpus=list(map(str, ray.get_gpu_ids())), resources=resources)
        if control(f"bad GPU on {socket.gethostname()}").exists():
            self.note("bad GPU")
            raise RuntimeError("CUDA error: no kernel image is available for execution on the device\nSome advice.")
        if control("large reference").exists() and self.settings.learning_rate == REFERENCE_RATE:
            if resources["GPU"] < 1:
                raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB.")
            self.note("had a whole GPU")
        while control("pause").exists():
            time.sleep(0.1)
        if control("broken").exists():
            raise ValueError("a bug in every trial")
        if self.settings.learning_rate == REFERENCE_RATE:
            context = self._stall_in_second_fold(context)
        else:
            self._meet_faults()
        super().fit(windows, context)
        self.note("fitted", seed=context.seed)
        if claims("pause after a fit"):
            control("pause").touch()

    def _stall_in_second_fold(self, context):
        if claims("stall in the second fold"):
            control("stall").touch()
            return context
        checkpoints = EveryStep(context.checkpoints, self.note)
        if not claims("stall"):
            checkpoints.interval_seconds = 3600
        return replace(context, checkpoints=checkpoints)

    def _meet_faults(self):
        doomed = control(f"doomed {self.settings.learning_rate}")
        spared = control(f"spared {self.settings.learning_rate}")
        if spared.exists():
            return
        stray = control(f"stray {self.settings.learning_rate}")
        if stray.exists() or claims("stray access"):
            stray.touch()
            self.note("stray access")
            raise RuntimeError("CUDA error: an illegal memory access was encountered")
        if doomed.exists() or claims("kill every time"):
            doomed.touch()
            self.note("killed every time")
            os.kill(os.getpid(), signal.SIGKILL)
        if claims("kill once"):
            spared.touch()
            self.note("killed once")
            os.kill(os.getpid(), signal.SIGKILL)
        if claims("out of memory"):
            self.note("out of memory")
            raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB.")

    def predict(self, windows):
        self.note("scored", threads=torch.get_num_threads())
        return super().predict(windows)
