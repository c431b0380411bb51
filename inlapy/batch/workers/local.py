"""Run tasks in worker processes on this machine."""

import queue
import threading
from collections.abc import Generator
from pathlib import Path

from inlapy.batch.attempt import Outcome, reason
from inlapy.batch.tasks import Task
from inlapy.batch.workers.worker import POLL, Worker


def run_locally(
    tasks: list[Task], workers: int, time_limit: float, scratch: Path
) -> Generator[tuple[Task, Outcome], None, None]:
    """Yields each task as it ends. Closing the generator kills the workers."""
    # The largest go first, so that no worker is left with a long fit while the others stand idle.
    waiting = iter(sorted(tasks, key=lambda task: -len(task.inputs.table)))
    finished: queue.SimpleQueue[tuple[Task, Outcome]] = queue.SimpleQueue()
    turn, stop = threading.Lock(), threading.Event()

    def take() -> Task | None:
        with turn:
            return None if stop.is_set() else next(waiting, None)

    def attend() -> None:
        worker = Worker()
        while task := take():
            try:
                finished.put((task, worker.run(task, scratch, time_limit, stop.is_set)))
            except Exception as error:
                worker.close()
                finished.put((task, Outcome(reason(error))))
        worker.close()

    threads = [threading.Thread(target=attend, daemon=True) for _ in range(min(workers, len(tasks)))]
    for thread in threads:
        thread.start()
    try:
        for _ in tasks:
            yield _next(finished)
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def _next(finished: "queue.SimpleQueue[tuple[Task, Outcome]]") -> tuple[Task, Outcome]:
    """In short waits, since on Windows Ctrl-C does not end a long one."""
    while True:
        try:
            return finished.get(timeout=5 * POLL)
        except queue.Empty:
            continue
