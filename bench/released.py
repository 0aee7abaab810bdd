"""Running one program against this tree and against a release, which git supplies."""

import functools
import io
import os
import subprocess
import sys
import tarfile
import tempfile

from tests.support import ROOT

FIRST_RELEASE = "f1b7e9d"


@functools.cache
def _released_tree(release):
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", release, "omd_stream"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder.name, filter="data")
    return folder


def seconds_in_both(program, *arguments, rounds=2, cold=False, release=FIRST_RELEASE):
    """The least that the program prints, now and then, in turns. If `cold`, it compiles each time."""
    best = {str(ROOT): float("inf"), _released_tree(release).name: float("inf")}
    for tree in list(best) * rounds:
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"PYTHONPATH": tree} | ({"NUMBA_CACHE_DIR": cache} if cold else {})
            command = [sys.executable, "-c", program, *map(str, arguments)]
            best[tree] = min(best[tree], float(subprocess.check_output(command, cwd=tree, env=environment)))
    return tuple(best.values())
