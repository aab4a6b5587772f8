"""Runs a stream of tasks on a dask client, or in this process, with a bounded number in flight."""

import itertools
import queue
import sys
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from irlrs.errors import InputError, RunError
from irlrs.io import redact
from irlrs.version import __version__

if TYPE_CHECKING:
    from distributed import Client, Future

Tag = TypeVar("Tag")

_TASKS_PER_THREAD = 3
_RESUME = "Run the same command again to resume."


@dataclass(frozen=True)
class Task(Generic[Tag]):
    tag: Tag  # stays on the client, and comes back with the result
    call: Callable[..., Any]
    shared: Any = None  # from Executor.share; if given, the call's last argument


@dataclass(frozen=True)
class Lost:
    """Stands for the result of a task that kept killing its workers."""

    reason: str = "its worker died each time that it ran, most likely out of memory"


class _Sealed:
    """Keeps dask from searching a task's arguments, and checks workers that join late."""

    def __init__(self, call: Callable[..., Any]) -> None:
        self.call, self.version = call, __version__

    def __call__(self, *shared: Any) -> Any:
        if self.version != __version__:
            raise RunError(
                f"A worker has irlrs {__version__}, and this client {self.version}. Install one version."
            )
        return self.call(*shared)


def current_client() -> "Client | None":
    if "distributed" not in sys.modules:  # then no client exists, and the import is slow
        return None
    try:
        return sys.modules["distributed"].Client.current()
    except ValueError:
        return None


class Executor:
    def __init__(self, client: "Client | None") -> None:
        self.client = client
        self._threads, self._counted = 1, -float("inf")

    @property
    def threads(self) -> int:
        """How many tasks can run at once. Workers come and go, so this is asked again every few seconds."""
        if self.client is not None and time.monotonic() - self._counted > 3:
            self._threads, self._counted = max(sum(self.client.nthreads().values()), 1), time.monotonic()
        return self._threads

    def share(self, value: Any) -> Any:
        """Send a value once for many tasks. Unlike scattered data, it survives the death of its worker."""
        if self.client is None:
            return value
        return self.client.submit(_Sealed(lambda: value), key=f"irlrs-share-{uuid.uuid4().hex}")

    def run(
        self,
        name: str,
        tasks: Iterable[Task[Tag]],
        *,
        tick: Callable[[], None] = lambda: None,
        allow_lost: bool = False,
    ) -> Iterator[tuple[Tag, Any]]:
        """Yield (tag, result) as tasks finish. `tick` is called between results, and while waiting."""
        if self.client is None:
            for task in tasks:
                yield task.tag, task.call(*(() if task.shared is None else (task.shared,)))
                tick()
            return
        try:
            yield from self._run_on_cluster(self.client, name, iter(tasks), tick, allow_lost)
        except (InputError, RunError):
            raise
        except (Exception, CancelledError) as error:
            if isinstance(error, CancelledError | ConnectionError) or _is_disconnected(self.client, error):
                raise RunError(f"The connection to the scheduler was lost. {_RESUME}") from error
            if isinstance(error, ImportError):
                raise RunError(
                    f"A worker lacks a package ({redact(str(error))}). Install it there. {_RESUME}"
                ) from error
            raise

    def _run_on_cluster(
        self,
        client: "Client",
        name: str,
        tasks: Iterator[Task[Tag]],
        tick: Callable[[], None],
        allow_lost: bool,
    ) -> Iterator[tuple[Tag, Any]]:
        from distributed import KilledWorker

        flying: dict[Future[Any], Tag] = {}
        finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        try:
            while True:
                for task in itertools.islice(
                    tasks, max(_TASKS_PER_THREAD * self.threads + 1 - len(flying), 0)
                ):
                    shared = () if task.shared is None else (task.shared,)
                    with warnings.catch_warnings():
                        # Tiles of an array in memory have to travel; only a few do at a time.
                        warnings.filterwarnings("ignore", "Sending large graph")
                        future = client.submit(
                            _Sealed(task.call), *shared, key=f"irlrs-{name}-{uuid.uuid4().hex}"
                        )
                    flying[future] = task.tag
                    future.add_done_callback(finished.put)
                if not flying:
                    return
                ready = _drain(finished)
                if not ready and client.status != "running":
                    raise ConnectionError
                good = [future for future in ready if future.status == "finished"]
                for future, result in zip(good, client.gather(good) if good else (), strict=True):
                    yield flying.pop(future), result
                for future in set(ready).difference(good):
                    try:
                        result = future.result()
                    except KilledWorker:
                        if not allow_lost:
                            raise RunError(f"A task failed: {Lost().reason}. {_RESUME}") from None
                        result = Lost()
                    yield flying.pop(future), result
                tick()
        finally:
            for future in flying:
                future.release()


def _drain(finished: "queue.SimpleQueue[Future[Any]]") -> "list[Future[Any]]":
    try:
        ready = [finished.get(timeout=0.25)]
    except queue.Empty:
        return []
    return ready + [finished.get() for _ in range(finished.qsize())]


def _is_disconnected(client: "Client", error: BaseException) -> bool:
    from distributed.comm.core import CommClosedError

    return client.status != "running" or isinstance(error, CommClosedError)
