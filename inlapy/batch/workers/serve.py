"""A worker process: it answers calls that arrive on standard input, and ends with the process that started it.

It is run as a script, so it never imports the caller's main module, and it guards itself before any slow import.
"""

import ctypes
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from typing import IO

_PR_SET_PDEATHSIG = 1


def send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(8, "big"))
    pipe.write(message)
    pipe.flush()


def relay(pipe: IO[bytes], messages: "queue.SimpleQueue[bytes | None]") -> None:
    """Pass on whole messages until the other end is closed, and then None."""
    while len(head := pipe.read(8)) == 8:
        if len(message := pipe.read(size := int.from_bytes(head, "big"))) < size:
            break
        messages.put(message)
    messages.put(None)


def _listen(pipe: IO[bytes], calls: "queue.SimpleQueue[bytes | None]") -> None:
    """The system closes the pipe however the parent ends, so this stops a fit in its middle."""
    relay(pipe, calls)
    os._exit(0)


def main() -> None:
    # Ctrl-C reaches every process of the terminal, and the parent decides what to do about it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":
        # Unlike the listening thread, this needs no turn at the interpreter's lock.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    # The pipes move aside, so that no library's printing can enter a reply.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    calls: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, calls), daemon=True).start()
    if (search_path := calls.get()) is not None:
        sys.path[:] = pickle.loads(search_path)
    while search_path is not None and (call := calls.get()) is not None:
        function, arguments = pickle.loads(call)
        send(replies, pickle.dumps(function(*arguments)))


if __name__ == "__main__":
    # An orderly exit would wait for the pipe that the listening thread is reading.
    try:
        main()
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)
