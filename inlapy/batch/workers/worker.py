"""A worker process as its parent sees it. A fit runs in one so that it can crash, or be stopped, alone."""

import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from inlapy.batch.attempt import Outcome, attempt
from inlapy.batch.tasks import Task
from inlapy.batch.workers import serve
from inlapy.batch.workers.kernels import prepare

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# How often, in seconds, a waiting parent asks whether the answer is still wanted.
POLL = 0.1


class Stopped(Exception):
    """A call got no answer, and its process is gone."""


class Worker:
    """Starts its process when first needed, and again after a loss.

    Linux ends the process with the thread that started it, so use a worker from one thread.
    """

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._replies: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def run(self, task: Task, scratch: Path, time_limit: float, abandoned: Callable[[], bool]) -> Outcome:
        """Starting up and compiling do not count towards the time limit."""
        try:
            if not self.is_running:
                self.call(prepare, (task.job.report,), math.inf, abandoned)
            return self.call(attempt, (task, scratch), time_limit, abandoned)
        except Stopped as stopped:
            return Outcome(str(stopped))

    def call(
        self, function: Callable[..., Any], arguments: tuple[Any, ...], time_limit: float, abandoned: Callable[[], bool]
    ) -> Any:
        process = self._process if self._process and self.is_running else self._start()
        _send(process, (function, arguments))
        deadline = time.monotonic() + time_limit
        while (left := deadline - time.monotonic()) > 0 and not abandoned():
            with suppress(queue.Empty):
                if (reply := self._replies.get(timeout=min(left, POLL))) is not None:
                    return pickle.loads(reply)
                # Python closes its pipes a moment before it exits.
                with suppress(subprocess.TimeoutExpired):
                    process.wait(5)
                self.close()
                raise Stopped(_cause_of_death(process.returncode))
        self.close()
        late = f"The fit was stopped at the time limit of {time_limit:g} s. Raise it with time_limit or --time-limit."
        raise Stopped(late if left <= 0 else "The batch was interrupted.")

    def close(self) -> None:
        """A worker holds nothing worth saving, so it is simply killed."""
        process, self._process = self._process, None
        if process is not None and process.stdin is not None:
            process.kill()
            process.wait()
            with suppress(OSError):
                process.stdin.close()

    def _start(self) -> "subprocess.Popen[bytes]":
        self.close()
        try:
            process = subprocess.Popen(
                [sys.executable, "-P", serve.__file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL if sys.__stderr__ is None else None,
                env=os.environ | ONE_THREAD,
            )
        except OSError as error:
            raise Stopped(f"A worker process could not be started: {error.strerror or error}.") from None
        self._process, self._replies = process, queue.SimpleQueue()
        threading.Thread(target=_collect, args=(process, self._replies), daemon=True).start()
        _send(process, sys.path)
        return process


def _send(process: "subprocess.Popen[bytes]", value: Any) -> None:
    """A broken pipe is ignored here, since the end of the replies reports the same death."""
    assert process.stdin is not None
    with suppress(OSError):
        serve.send(process.stdin, pickle.dumps(value))


def _collect(process: "subprocess.Popen[bytes]", replies: "queue.SimpleQueue[bytes | None]") -> None:
    assert process.stdout is not None
    with process.stdout:
        serve.relay(process.stdout, replies)


def _cause_of_death(status: int) -> str:
    if status >= 0:
        return f"The worker process ended with status {status}."
    name = next((known.name for known in signal.Signals if known == -status), "unnamed")
    hint = " The system does this when memory runs out; if so, use fewer workers." if name == "SIGKILL" else ""
    return f"The worker process was killed by signal {-status} ({name}).{hint}"
