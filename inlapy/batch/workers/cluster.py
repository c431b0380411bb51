"""Run tasks on Dask Distributed. Each of Dask's threads hands its task to a worker process, as a local batch does.

So a time limit or a crash costs one fit, and never Dask's own worker.
"""

import io
import pickle
import tempfile
import threading
import uuid
from collections.abc import Callable, Generator
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

from inlapy.batch.attempt import Outcome
from inlapy.batch.tasks import Task
from inlapy.batch.workers.worker import Worker
from inlapy.errors import InputError
from inlapy.support.version import __version__

# A worker process that has had no task for this many seconds is ended, so a batch leaves none on the cluster.
IDLE = 3.0
_thread = threading.local()


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask Distributed. Install inlapy with the extra [cluster].") from None
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None


def run_on_cluster(
    tasks: list[Task], client: Any, time_limit: float, tell: Callable[[str], None]
) -> Generator[tuple[Task, Outcome], None, None]:
    """Yields each task as it ends. Dask repeats a task whose own worker is lost."""
    from distributed import as_completed

    if not client.nthreads():
        tell("The scheduler has no workers yet. The fits will start when one joins.")
    batch = uuid.uuid4().hex
    waiting = {f"inlapy-{batch}-{place}": task for place, task in enumerate(tasks)}
    # Tasks travel as bytes, so that neither the scheduler nor a worker of another version has to understand them.
    futures = as_completed(
        [client.submit(run_in_thread, packed(task), __version__, time_limit, key=key) for key, task in waiting.items()],
        loop=client.loop,
    )
    for future in futures:
        try:
            outcome = future.result()
        except Exception as error:
            outcome = Outcome(
                f"The cluster did not finish the fit. {type(error).__name__}: {' '.join(str(error).split())}"
            )
        with suppress(Exception):
            future.release()
        yield waiting[future.key], outcome


class _Packer(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        return (_path_named, (value.name,)) if isinstance(value, PurePath) else NotImplemented


def _path_named(name: str) -> Path:
    return Path(name)


def packed(task: Task) -> bytes:
    """Paths travel as bare names, which is all that a worker uses. Linux cannot unpickle a path of Windows."""
    stream = io.BytesIO()
    _Packer(stream).dump(task)
    return stream.getvalue()


def run_in_thread(task: bytes, version: str, time_limit: float) -> Outcome:
    """This is what Dask calls."""
    from distributed import Reschedule, get_worker

    host = get_worker()
    if version != __version__:
        return Outcome(f"The Dask worker {host.address} has inlapy {__version__}, and the job needs {version}.")
    key = host.get_current_task()

    def abandoned() -> bool:
        """Dask gives up a task when its client has gone or its worker is closing, but cannot stop the thread."""
        state = getattr(host.state.tasks.get(key), "state", "cancelled")
        return state == "cancelled" or host.status.name in ("closing", "closed", "failed")

    if hasattr(_thread, "worker"):
        _thread.ending.cancel()
        _thread.ending.join()
    else:
        _thread.worker = Worker()
    try:
        with tempfile.TemporaryDirectory(dir=host.local_directory, ignore_cleanup_errors=True) as scratch:
            outcome = _thread.worker.run(pickle.loads(task), Path(scratch), time_limit, abandoned)
    finally:
        _thread.ending = threading.Timer(IDLE, _thread.worker.close)
        _thread.ending.daemon = True
        _thread.ending.start()
    if outcome.failure and abandoned():
        raise Reschedule
    return outcome
