"""What differs on Windows and on locked-down machines, simulated on any other."""

import importlib.util
import os
import sys

import numpy as np
import pandas as pd
import pytest
from numba.core import caching
from scipy.linalg import solve_banded

from inlapy import fit
from inlapy.batch.workers import kernels
from inlapy.errors import InputError
from inlapy.support import memory
from inlapy_kernels import compiler


class WindowsNumPy:
    """NumPy 1.26 on Windows, whose default integer has 32 bits."""

    def __getattr__(self, name):
        function = getattr(np, name)
        if name not in ("arange", "array", "full", "zeros", "ones"):
            return function

        def narrowed(*arguments, **keywords):
            made = function(*arguments, **keywords)
            given = (*arguments, *keywords.values())
            is_typed = any(own is np.int64 or isinstance(own, np.ndarray) for own in given)
            return made.astype(np.int32) if made.dtype == np.int64 and not is_typed else made

        return narrowed


def test_more_nodes_than_the_root_of_a_32_bit_integer(monkeypatch):
    for name, module in list(sys.modules.items()):
        if name.startswith("inlapy.") and getattr(module, "np", None) is np:
            monkeypatch.setattr(module, "np", WindowsNumPy())
    size = 47_000
    table = pd.DataFrame({"t": np.arange(size), "y": np.random.default_rng(0).standard_normal(size)})
    formula = "y ~ 0 + rw1(t, sum=None, scale=False, prior=fixed(sd=1))"
    found = fit(formula, table, family="gaussian(prior=fixed(sd=1))", method="laplace")
    bands = np.repeat([[-1.0], [3.0], [-1.0]], size, axis=1)
    bands[1, [0, -1]] = 2
    np.testing.assert_allclose(found.effects_table()["mean"], solve_banded((1, 1), bands, table["y"]), atol=1e-6)


def test_the_memory_guard_needs_no_sysconf(monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    with pytest.raises(InputError, match="GB of memory"):
        memory.check(1e15, "A petabyte")


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch, tmp_path, capsys):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    monkeypatch.setattr(compiler._FirstCompilation, "announced", property(lambda _: False, lambda *_: None))
    (tmp_path / "double.py").write_text("def double(x):\n    return 2 * x\n")
    specification = importlib.util.spec_from_file_location("inlapy_kernels.double", tmp_path / "double.py")
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    kernel = compiler.kernel(module.double)
    assert kernel(2.0) == 4.0
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err

    for name, value in list(vars(kernels.slots).items()):
        if hasattr(value, "py_func"):
            monkeypatch.setattr(kernels.slots, name, kernel)
    monkeypatch.setattr(kernels, "use_every_kernel", lambda: pytest.fail("No other worker could load them."))
    kernels.compile_once()
