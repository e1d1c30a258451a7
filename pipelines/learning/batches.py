"""Windows as tensors on the device that trains on them."""

import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from pipelines.features.view import View
from pipelines.store.windows import Windows

_on_device: dict[tuple[int, str], Tensor] = {}


def on_device(frames: NDArray[Any], device: torch.device | str) -> Tensor:
    """A copy on an accelerator lives as long as the array does, so it is made only once. The array must not change."""
    if (device := torch.device(device)).type == "cpu":
        return torch.from_numpy(frames)
    key = (id(frames), device.type)  # a process uses one GPU, which torch calls both cuda and cuda:0
    if key not in _on_device:
        _on_device[key] = torch.from_numpy(frames).to(device)
        weakref.finalize(frames, _on_device.pop, key, None)
    return _on_device[key]


def look_up(table: Tensor, rows: Tensor) -> Tensor:
    """`table[rows]`, faster on a CPU in both directions than indexing or `embedding`."""
    return table.index_select(0, rows.flatten()).unflatten(0, rows.shape)


class Batches:
    """`batches(rows)` is those windows as float32 (rows, frames, ...)."""

    def __init__(self, windows: Windows, view: View, seconds: int, device: torch.device | str) -> None:
        self.frames = on_device(windows.frames[view], device)
        self._host_positions = windows.positions(view, seconds)
        self.positions = torch.from_numpy(self._host_positions).to(device)
        self.dtype = torch.float32

    def transform_frames(self, function: Callable[[Tensor], Tensor], dtype: torch.dtype) -> None:
        """Apply a function of single frames once, instead of again for each window that holds the frame."""
        used = np.zeros(len(self.frames), bool)
        used[self._host_positions] = True
        self._host_positions = (np.cumsum(used) - 1)[self._host_positions]
        numbers, self.positions = (
            torch.from_numpy(array).to(self.frames.device) for array in (np.flatnonzero(used), self._host_positions)
        )
        chunks = (self.frames.index_select(0, part).float() for part in numbers.split(256))
        self.frames = torch.cat([function(chunk).to(dtype) for chunk in chunks])
        self.dtype = dtype

    @property
    def are_overlapping_runs(self) -> bool:
        """Whether windows share frames, and none is mirrored."""
        return len(self.frames) < self._host_positions.size and bool((np.diff(self._host_positions) == 1).all())

    def convolve(self, unpadded: Callable[[Tensor], Tensor]) -> None:
        """Apply convolutions in time to all frames at once. Each window loses as many frames as the whole does."""
        before, self.frames = len(self.frames), unpadded(self.frames[None])[0]
        length = self.positions.shape[1] - (before - len(self.frames))
        self.positions, self._host_positions = self.positions[:, :length], self._host_positions[:, :length]

    def __call__(self, rows: Tensor | slice) -> Tensor:
        positions = self.positions[rows] if isinstance(rows, slice) else self.positions.index_select(0, rows)
        return look_up(self.frames, positions).to(self.dtype)


def device_of(network: nn.Module) -> torch.device:
    return next(network.parameters()).device


def apply_in_batches(
    function: Callable[..., Tensor], sources: Sequence[Batches], batch_size: int = 256
) -> NDArray[np.float32]:
    """`function` of each source's batch, for every window, without gradients."""
    with torch.inference_mode():
        outputs = [
            function(*(source(slice(first, first + batch_size)) for source in sources))
            for first in range(0, len(sources[0].positions), batch_size)
        ]
        return torch.cat(outputs).float().cpu().numpy()
