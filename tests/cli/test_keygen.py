import errno
import itertools
import json
import os
import stat

import pytest

from omd_stream.wire import access
from tests.support import assert_refused, cli, free_endpoint


def test_keys_are_private_never_overwritten_and_join_run_to_watch(launch, tmp_path):
    for name in ("pump", "clients/desk"):
        assert cli("keygen", name, cwd=tmp_path, umask=0).returncode == 0
    secret = tmp_path / "pump.key_secret"
    before = secret.read_text()
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    assert "secret" not in (tmp_path / "pump.key").read_text()
    assert_refused(cli("keygen", "pump", cwd=tmp_path), "exists")
    assert secret.read_text() == before

    endpoint = free_endpoint()
    run = ["run", "--band", "400:480", "--publish", endpoint, "--lossless"]
    launch(*run, "--secret-key", secret, "--client", "clients", cwd=tmp_path)
    own = ["--server-key", "pump.key", "--secret-key", "clients/desk.key_secret"]
    watched = cli("watch", endpoint, "--json", "--count", 3, *own, cwd=tmp_path)
    assert [json.loads(line)["seq"] for line in watched.stdout.splitlines()] == [0, 1, 2]


@pytest.mark.parametrize("good_writes", [0, 1])
def test_a_failure_leaves_nothing_to_block_the_next_attempt(tmp_path, monkeypatch, good_writes):
    writes = itertools.count()

    def full(_):
        if next(writes) == good_writes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        access.generate(tmp_path / "pump")
    assert list(tmp_path.iterdir()) == []
    public, secret = access.generate(tmp_path / "pump")
    assert access.key_pair(secret).public == access.public_key(public)
