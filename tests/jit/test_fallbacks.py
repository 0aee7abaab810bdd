"""A numba whose insides have changed, made by changing the real one before we load."""

import os
import subprocess
import sys

import pytest

from tests.support import COMMAND

PROGRAM = """
from typing import NamedTuple
import numpy as np
from omd_stream.jit.bundles import pin, refer
from omd_stream.jit.kernels import kernel, with_fixed_types

class Plan(NamedTuple):
    values: np.ndarray
    gain: float

@kernel
def largest(plan):
    return plan.gain * max(plan.values[0], plan.values[1])

@kernel
def outer(plan):
    return largest(refer(plan))

plan, quick = Plan(np.array([2.0, 5.0]), 3.0), with_fixed_types(outer)
print(outer(plan), quick(pin(plan)), quick(pin(plan)), pin(plan) is not plan)
"""
LONGER_ARRAYS = """
import numba
from numba.core.datamodel import models
made = models.StructModel.__init__
def with_one_more(self, manager, kind, members):
    more = [("new", numba.intp)] if isinstance(self, models.ArrayModel) else []
    made(self, manager, kind, [*members, *more])
models.StructModel.__init__ = with_one_more
import omd_stream.jit.bundles
omd_stream.jit.bundles._references_work()
models.StructModel.__init__ = made
numba.core.datamodel.default_manager._cache.clear()
"""
MOVED_MODULES = """
import numba, numba.core.ccallback
del numba.core.untyped_passes.IRProcessing, numba.core.caching.FunctionCache
"""
CHANGED_PIPELINE = """
from numba.core.compiler_machinery import PassManager
del PassManager.add_pass_after
"""


@pytest.mark.parametrize(
    ("change", "lost"),
    [
        ("", []),
        (LONGER_ARRAYS, ["one pointer"]),
        (MOVED_MODULES, ["quick compiling", "cache of kernels"]),
        (CHANGED_PIPELINE, ["quick compiling"]),
    ],
    ids=["today", "layout", "modules", "pipeline"],
)
def test_a_short_cut_that_does_not_fit_is_left_out_and_named(tmp_path, change, lost):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", change + PROGRAM], env=environment, capture_output=True, text=True
    )
    assert done.stdout.split() == ["15.0", "15.0", "15.0", str("one pointer" not in lost)], done.stderr
    assert len(done.stderr.splitlines()) == len(lost)
    assert all(name in done.stderr for name in lost)


@pytest.mark.parametrize("flags", [[], ["--band", "400:500"]])
def test_with_the_compiler_off_the_command_says_why_it_cannot_run(flags):
    command = [
        *COMMAND,
        "run",
        "--duration",
        "1",
        "--window",
        "4096",
        "--publish",
        "tcp://127.0.0.1:*",
        *flags,
    ]
    done = subprocess.run(
        command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "unset NUMBA_DISABLE_JIT" in done.stderr
    assert "Traceback" not in done.stderr
