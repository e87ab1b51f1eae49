"""Where a scan's jobs run: threads of this process, or Dask workers."""

import logging
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from pbhjax import _cache
from pbhjax._compile import useful_threads
from pbhjax._extras import require_extra
from pbhjax.batch import jobs
from pbhjax.batch.jobs import Job, Point
from pbhjax.errors import InputError


class Pool(NamedTuple):
    submit: Callable[[list[Point], list[float]], Future[Any]]
    slots: Callable[[], int]  # how many submissions to keep in flight
    batch: int


@contextmanager
def _local(job: Job) -> Iterator[Pool]:
    """A thread for each core: compiled code releases the GIL, and threads share compilations."""
    batch = job.batch or jobs.batch_size(job.task)
    threads = useful_threads()
    executor, sized = ThreadPoolExecutor(threads), job._replace(batch=batch)
    try:
        yield Pool(lambda *chunk: executor.submit(jobs.work, sized, *chunk), lambda: threads, batch)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


@contextmanager
def _cluster(job: Job, workers: int | None, scheduler: str | None) -> Iterator[Pool]:
    distributed = require_extra("distributed", "dask")
    with ExitStack() as stack:
        address: Any = scheduler
        if scheduler is None:
            options: Any = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
            # Without a dashboard the scheduler still opens an HTTP port, by default to all.
            quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
            options |= {"scheduler_kwargs": quiet, "silence_logs": logging.CRITICAL}
            address = stack.enter_context(distributed.LocalCluster(n_workers=workers, **options))
        try:
            client = distributed.Client(address, timeout=10, set_as_default=False)
            stack.enter_context(client)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot join the Dask scheduler at {scheduler}: {error}") from None
        if scheduler is None and _cache.folder:
            client.run(_cache.enable_cache, _cache.folder)

        def slots() -> int:
            threads = sum(client.nthreads().values())
            if not threads and scheduler:
                warnings.warn(f"waiting for a worker to join {scheduler}", stacklevel=1)
            elif not threads and all(w.status.name == "closed" for w in address.workers.values()):
                raise ChildProcessError("every Dask worker has died, and none could be restarted")
            return max(threads, 1) + 1

        slots()
        # Asking a worker also waits for the first one to arrive.
        batch = job.batch or client.submit(jobs.batch_size, job.task, pure=False).result()
        pickled = require_extra("cloudpickle", "dask").dumps(job._replace(batch=batch))
        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)
        yield Pool(
            lambda *chunk: executor.submit(jobs.work_remotely, pickled, *chunk), slots, batch
        )


def pool(job: Job, workers: int | None, scheduler: str | None) -> Any:
    return _local(job) if workers is scheduler is None else _cluster(job, workers, scheduler)
