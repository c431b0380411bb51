import gc
import os

# The workers and the processes that tests start already fill the cores, and idle BLAS threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    """What is imported lives to the end, and need not be searched for cycles again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_make_parametrize_id(val, argname):
    """A file's bytes make a poor name. Archives hold the time, so parallel workers would disagree on their tests."""
    return argname if isinstance(val, bytes) else None
