"""One local Ray for all the studies of a launch."""

import contextlib
from collections.abc import Iterator

from pipelines.store.location import Location
from study.machines.runtime import Runtime
from study.options import Cluster


class SharedRuntime:
    """Keeps the runtime from one study to the next. A cluster is joined anew, to check its room for each method."""

    def __init__(self, options: Cluster, storage: Location | None) -> None:
        self._options, self._storage = options, storage
        self._kept: Runtime | None = None
        self._stack = contextlib.ExitStack()

    def close(self) -> None:
        self._stack.close()

    @contextlib.contextmanager
    def for_study(self, uses_gpu: bool, is_last: bool) -> Iterator[Runtime]:
        """The runtime ends with the block after an error, and after the last study."""
        with contextlib.ExitStack() as own:
            runtime, self._kept = self._kept, None
            if runtime is None:
                runtime = own.enter_context(Runtime(self._options, self._storage, uses_gpu))
            else:
                own.push(self._stack.pop_all())
                runtime.change_method(uses_gpu)
            yield runtime
            if not (is_last or runtime.on_cluster):
                self._kept = runtime
                self._stack.push(own.pop_all())
