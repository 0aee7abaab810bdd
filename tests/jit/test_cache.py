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


def test_a_write_that_fails_after_an_upgrade_never_brings_back_the_old_code(tmp_path):
    pytest.importorskip("resource")

    def answer_of(release, preamble=""):
        source = f"from omd_stream.jit.kernels import kernel\n@kernel\ndef answer():\n    return {release}\n"
        if not module.exists() or module.read_text() != source:
            module.write_text(source)
        program = f"{preamble}\nimport upgraded; print(upgraded.answer())"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return int(subprocess.check_output([sys.executable, "-Bc", program], cwd=tmp_path, env=environment))

    module = tmp_path / "upgraded.py"
    # Room for an index, and none for machine code.
    nearly_full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    assert [answer_of(1), answer_of(22, nearly_full), answer_of(22)] == [1, 22, 22]
