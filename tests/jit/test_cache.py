import os
import subprocess
import sys

import pytest

PROGRAM = """
from omd_stream.projection.masks import smooth_step
print(smooth_step(0.5), sum(smooth_step.stats.cache_hits.values()))
"""


def value_and_hits(folder, preamble=""):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    return subprocess.check_output(
        [sys.executable, "-c", preamble + PROGRAM], env=environment, text=True
    ).split()


def zeroed_machine_code(entry):
    start = entry.find(b"\x7fELF") + 64 if b"\x7fELF" in entry else len(entry) // 2
    return entry[:start] + bytes(512) + entry[start + 512 :]


@pytest.mark.parametrize(("files", "damaged"), [("*.nb?", lambda _: b""), ("*.nbc", zeroed_machine_code)])
def test_a_damaged_cache_is_rebuilt(tmp_path, files, damaged):
    assert value_and_hits(tmp_path) == ["0.5", "0"]
    for path in tmp_path.rglob(files):
        path.write_bytes(damaged(path.read_bytes()))
    assert value_and_hits(tmp_path) == ["0.5", "0"]
    assert value_and_hits(tmp_path) == ["0.5", "1"]


def test_a_full_disk_does_not_stop_a_start(tmp_path):
    pytest.importorskip("resource")
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    assert value_and_hits(tmp_path, no_room) == ["0.5", "0"]
