import hashlib
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from tests import support

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def _kernel_cache():
    """numba's cache misses edits to a kernel's callees in other files, so key it on all kernels."""
    sources = (path.read_bytes() for path in sorted((support.ROOT / "omd_stream").rglob("*.py")))
    digest = hashlib.sha256(b"".join(source for source in sources if b"kernel\ndef " in source))
    return Path(tempfile.gettempdir(), f"omd-stream-kernels-{digest.hexdigest()[:16]}")


os.environ["NUMBA_CACHE_DIR"] = str(_kernel_cache())


@pytest.fixture(scope="session")
def data():
    return support.shared("data")


@pytest.fixture
def launch():
    """Start `omd-stream` with these arguments; whatever still runs is killed after the test."""
    with support.Launcher() as launcher:
        yield launcher


@pytest.fixture
def virtual_audio():
    with support.virtual_audio() as environment:
        yield environment


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"nothing may be skipped in CI: {report.longrepr}"
    return report
