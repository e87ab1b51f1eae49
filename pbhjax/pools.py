"""Where many jobs run: threads of this process, or Dask workers. Scans and emulators use them."""

import functools
import itertools
import logging
import os
import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple, Protocol

from pbhjax._extras import require_extra
from pbhjax._jax import cache, placement
from pbhjax._jax.compile import useful_threads
from pbhjax._validation import as_count
from pbhjax.errors import InputError, MachineWarning, Status

# Seconds for which every worker of a joined cluster may be paused, before the scan stops.
_PATIENCE = 30.0
# So many waiting chunks are looked at for one that is ready.
_FORESIGHT = 256


# Unless this variable is "false", each process takes JAX's share of a GPU's memory at its start.
PREALLOCATE, _JAX_SHARE = "XLA_PYTHON_CLIENT_PREALLOCATE", 0.75
_SHARE = "XLA_PYTHON_CLIENT_MEM_FRACTION"

Point = dict[str, Any]  # parameters by name
Row = dict[str, Any]  # a point's results by name, with its "status"
Work = Callable[[list[Point], list[Any]], list[Row]]  # of points, and a hint or None for each


class Job(Protocol):
    """What a pool is to do. It must survive pickling."""

    def batch_size(self, points: int) -> int:
        """For a worker that gets so many points. It is asked where that worker runs."""

    def worker(self, batch: int) -> Work: ...


class Pool(NamedTuple):
    submit: Callable[[list[Point], list[Any]], Future[Any]]  # as for `Work`
    slots: Callable[[], int]  # how many submissions to keep in flight
    batch: int
    deaths: tuple[type[BaseException], ...] = ()  # how a submission fails that killed its workers


def checked_workers(workers: Any, scheduler: Any) -> int | None:
    if workers is not None and scheduler is not None:
        raise InputError("give either workers or a scheduler, not both")
    return None if workers is None else as_count("workers", workers, 1, 65536)


def shared_among(processes: int) -> dict[str, str]:
    """The environment in which so many processes fit on one GPU. The user's own choices stand."""
    environment = {PREALLOCATE: os.environ.get(PREALLOCATE, "false")}
    if not {_SHARE, "XLA_CLIENT_MEM_FRACTION"} & set(os.environ):
        environment[_SHARE] = f"{_JAX_SHARE / processes:.4g}"
    return environment


def _batch_size_on(platform: str | None, job: bytes, points: int) -> int:
    with placement.on(platform):
        return pickle.loads(job).batch_size(points)


@functools.lru_cache(maxsize=4)
def _remote_worker(job: bytes, batch: int, platform: str | None) -> Work:
    """A worker unpickles a job once, so that a user's function compiles once."""
    return pickle.loads(job).worker(batch)


def _work_on(platform: str | None, job: bytes, batch: int, *chunk: Any) -> list[Row]:
    with placement.on(platform):
        return _remote_worker(job, batch, platform)(*chunk)


@contextmanager
def _local(job: Job, count: int) -> Iterator[Pool]:
    """A thread for each core: compiled code releases the GIL, and threads share compilations."""
    batch = job.batch_size(count)
    threads = useful_threads() if batch == 1 else 1
    executor = ThreadPoolExecutor(threads)
    worker = placement.carried(job.worker(batch))
    try:
        yield Pool(lambda *chunk: executor.submit(worker, *chunk), lambda: threads, batch)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


@contextmanager
def _inherited(environment: dict[str, str]) -> Iterator[None]:
    """Dask sets a worker's variables only after it imports the script, which may start JAX."""
    before = {name: os.environ[name] for name in environment if name in os.environ}
    os.environ.update(environment)
    try:
        yield
    finally:
        for name in environment:
            os.environ.pop(name, None)
        os.environ.update(before)


def _start(stack: ExitStack, distributed: Any, workers: int) -> Any:
    # A worker that is short of memory would pause for ever, since a scan has nothing to spill.
    # Without pausing it is restarted, and its point is tried again.
    settings: dict[str, Any] = {"distributed.worker.memory.pause": False}
    # Dask drops a worker for good if it is absent this long after a death, even in a later restart.
    settings["distributed.deploy.lost-worker-timeout"] = "365d"
    stack.enter_context(require_extra("dask", "dask").config.set(settings))
    options: Any = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    # Without a dashboard the scheduler still opens an HTTP port, by default to all.
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options["silence_logs"] = logging.CRITICAL
    # What is in the environment also reaches a worker that is restarted.
    options["env"] = shared_among(workers) | {"PBHJAX_CACHE": str(cache.current_folder() or "")}
    stack.enter_context(_inherited(options["env"]))
    return stack.enter_context(distributed.LocalCluster(n_workers=workers, **options))


class _Watch:
    """How many submissions a cluster can take. It raises if the scan could never go on."""

    def __init__(self, client: Any, own: Any):
        self.client, self.own, self.last_able = client, own, time.monotonic()

    def __call__(self) -> int:
        workers = self.client.scheduler_info(n_workers=-1)["workers"]
        paused = [name for name, worker in workers.items() if worker.get("status") == "paused"]
        threads = sum(workers[name]["nthreads"] for name in workers if name not in paused)
        if threads or not paused:
            self.last_able = time.monotonic()
        if paused:
            cause = f"{len(paused)} of {len(workers)} Dask workers have paused for lack of memory"
            if time.monotonic() > self.last_able + _PATIENCE:
                raise ChildProcessError(f"{cause}; give each 1 GB or more, and resume the scan")
            warnings.warn(cause, MachineWarning, stacklevel=1)
        elif not workers and self.own is None:
            address = self.client.scheduler.address
            warnings.warn(f"waiting for a worker to join {address}", MachineWarning, stacklevel=1)
        elif not workers and all(w.status.name == "closed" for w in self.own.workers.values()):
            raise ChildProcessError("every Dask worker has died, and none could be restarted")
        return max(threads, 1) + 1


@contextmanager
def _cluster(job: Job, count: int, workers: int | None, scheduler: str | None) -> Iterator[Pool]:
    distributed = require_extra("distributed", "dask")
    sent = placement.chosen_platform(), require_extra("cloudpickle", "dask").dumps(job)
    with ExitStack() as stack:
        own = _start(stack, distributed, workers) if workers else None
        try:
            client = distributed.Client(scheduler or own, timeout=10, set_as_default=False)
            stack.enter_context(client)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot join the Dask scheduler at {scheduler}: {error}") from None
        watch, executor = _Watch(client, own), client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)

        # Asking a worker also waits for the first one to arrive.
        share = -(-count // (watch() - 1))
        asked = executor.submit(_batch_size_on, *sent, share)
        while not wait([asked], timeout=5).done:
            watch()
        try:
            batch = asked.result()
        except distributed.KilledWorker:
            raise ChildProcessError("Dask workers die on loading pbhjax; give each 1 GB") from None

        def submit(*chunk: Any) -> Future[Any]:
            return executor.submit(_work_on, *sent, batch, *chunk)

        yield Pool(submit, watch, batch, (distributed.KilledWorker,))


def pool(job: Job, count: int, workers: int | None, scheduler: str | None) -> Any:
    local = workers is None and scheduler is None
    return _local(job, count) if local else _cluster(job, count, workers, scheduler)


def _first_ready(waiting: deque[list[int]], is_ready: Callable[[int], bool]) -> list[int] | None:
    """It is taken out of the queue."""
    for place, chunk in enumerate(itertools.islice(waiting, _FORESIGHT)):
        if all(map(is_ready, chunk)):
            del waiting[place]
            return chunk
    return None


def drained(
    pool: Pool, chunks: list[list[int]], arguments: Callable[[list[int]], Any],
    is_ready: Callable[[int], bool] = lambda _: True,
) -> Iterator[tuple[int, Row]]:  # fmt: skip
    """Each point's row as it finishes. Only a few chunks are in flight, so memory stays flat.

    A point may wait for the rows of earlier chunks, until it `is_ready`.

    Dask blames a worker's death on everything that it held. Such chunks therefore run again when
    nothing else can, one at a time, and are halved until a single point is at fault.
    """
    waiting, suspects = deque(chunks), deque[list[int]]()
    running: dict[Future[Any], tuple[list[int], bool]] = {}
    while waiting or suspects or running:
        slots = pool.slots()
        while len(running) < slots and (ready := _first_ready(waiting, is_ready)):
            running[pool.submit(*arguments(ready))] = ready, False
        if not running:
            chunk = suspects.popleft()
            running[pool.submit(*arguments(chunk))] = chunk, True
        for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:
            chunk, alone = running.pop(future)
            if not isinstance(future.exception(), pool.deaths):
                yield from zip(chunk, future.result(), strict=True)
            elif alone and len(chunk) == 1:
                yield chunk[0], {"status": "worker_died", "reason": Status.WORKER_DIED.message}
            else:
                suspects.extend(filter(None, (chunk[: len(chunk) // 2], chunk[len(chunk) // 2 :])))
