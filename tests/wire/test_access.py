import asyncio
import contextlib

import pytest
import zmq
import zmq.auth

import omd_stream as omd
from omd_stream.wire import access, sockets
from omd_stream.wire.sub_sockets import SubSockets
from tests.support import ANY_PORT, free_endpoint
from tests.wire.peers import frames, until

BEYOND = ["tcp://*:5999", "tcp://0.0.0.0:5999", "tcp://[::]:5999", "tcp://eth0:5999", "ws://*:5999"]


@pytest.fixture
def folder(tmp_path):
    for name in ("server", "listed/friend", "stranger"):
        access.generate(tmp_path / name)
    return tmp_path


@pytest.fixture
def binds(monkeypatch):
    """The endpoints that would have been bound. Nothing really is."""
    asked = []
    monkeypatch.setattr(sockets, "bind", lambda _, endpoint: asked.append(endpoint) or endpoint)
    return asked


def guarded(folder, endpoint=ANY_PORT, clients="listed"):
    return omd.Publisher(endpoint, secret_key=folder / "server.key_secret", clients=[folder / clients])


def own(folder, name, server="server"):
    return {"server_key": folder / f"{server}.key", "secret_key": folder / f"{name}.key_secret"}


def test_only_a_listed_key_receives_anything(folder, caplog):
    (frame,) = frames(1)
    with guarded(folder) as publisher, contextlib.ExitStack() as stack:
        outsiders = [
            stack.enter_context(contextlib.closing(SubSockets([publisher.endpoint], [""], **options)))
            for options in ({}, own(folder, "stranger"), own(folder, "listed/friend", server="stranger"))
        ]
        friend = stack.enter_context(omd.Subscriber(publisher.endpoint, **own(folder, "listed/friend")))
        heard = 0
        while heard < 10 or not all(outsider.refused for outsider in outsiders):
            publisher.publish(frame)
            heard += bool(friend.receive(0.05))
            assert [outsider.receive(0) for outsider in outsiders] == [None] * 3
    assert f"not listed: {access.public_key(folder / 'stranger.key').decode()}" in caplog.text


def test_plain_pyzmq_can_use_the_keys(folder):
    with guarded(folder) as publisher, zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.curve_publickey, socket.curve_secretkey = zmq.auth.load_certificate(
            folder / "listed/friend.key_secret"
        )
        socket.curve_serverkey, _ = zmq.auth.load_certificate(folder / "server.key")
        socket.subscribe("summary/")
        socket.connect(publisher.endpoint)
        assert publisher.wait_for_subscriber(60)
        publisher.publish(frames(1))
        assert socket.recv_multipart()[0] == b"summary/0/"


def test_keys_are_checked_without_an_event_loop(folder, monkeypatch):
    """The loop that Windows makes by default cannot wait on ZeroMQ."""
    monkeypatch.delattr(asyncio.events, "new_event_loop")
    monkeypatch.delattr(asyncio, "new_event_loop")
    with guarded(folder) as publisher, omd.Subscriber(publisher.endpoint, **own(folder, "listed/friend")):
        assert publisher.wait_for_subscriber(60)


def test_a_refused_subscriber_gets_in_once_its_key_is_listed(folder):
    endpoint, (frame,) = free_endpoint(), frames(1)
    with contextlib.closing(SubSockets([endpoint], ["summary/"], **own(folder, "stranger"))) as sockets:
        with guarded(folder, endpoint):
            until(lambda: sockets.receive(0.05) or sockets.refused)
        with guarded(folder, endpoint, "stranger.key") as publisher:
            assert (
                until(lambda: publisher.publish(frame) or sockets.receive(0.05)).header.run == publisher.run
            )
        assert sockets.malformed == 0


@pytest.mark.parametrize("endpoint", [*BEYOND, "tcp://127.0.0.1.example:5999"])
def test_publishing_beyond_loopback_is_refused(endpoint, binds):
    with pytest.raises(ValueError, match=r"keygen.*--insecure"):
        omd.Publisher(endpoint)
    assert binds == []


def test_keys_or_insecure_or_loopback_allow_it(folder, binds, caplog):
    local = ["tcp://localhost:5999", "tcp://127.0.0.2:5999", "tcp://[::1]:5999", "ipc://socket"]
    for endpoint in local:
        omd.Publisher(endpoint).close()
    guarded(folder, BEYOND[0]).close()
    assert caplog.text == ""
    omd.Publisher(BEYOND[1], insecure=True).close()
    assert binds == local + BEYOND[:2]
    assert "nothing is encrypted" in caplog.text


def test_a_public_key_may_be_given_as_text(folder):
    key = access.public_key(folder / "stranger.key")
    assert access.public_keys([key.decode(), folder / "listed"]) == {
        key,
        access.public_key(folder / "listed/friend.key"),
    }


def test_incomplete_or_wrong_keys_are_refused(folder):
    (folder / "empty").mkdir()
    (folder / "junk.key").write_text("public-key\n")
    secret, public = folder / "server.key_secret", folder / "stranger.key"
    for options, words in [
        ({"secret_key": secret}, "needs both"),
        ({"clients": [public]}, "needs both"),
        ({"clients": [folder / "empty"]}, "no public key"),
        ({"secret_key": public, "clients": [public]}, "no valid secret key"),
        ({"secret_key": secret, "clients": [folder / "junk.key"]}, "not a CURVE key"),
        ({"secret_key": secret, "clients": [folder / "absent.key"]}, "no such key file"),
    ]:
        with pytest.raises((ValueError, OSError), match=words):
            omd.Publisher(ANY_PORT, **options)
    with pytest.raises(ValueError, match="needs both"):
        omd.Subscriber(free_endpoint(), server_key=public)
