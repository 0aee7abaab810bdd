"""Who may listen: anyone on this machine, or the holders of CURVE keys, in ZeroMQ's certificate files."""

import contextlib
import glob
import logging
import os
import struct
import threading
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import zmq
import zmq.auth
from zmq.utils import z85

from omd_stream.common.atomic import remove_partial_files, write_atomically
from omd_stream.common.hosts import is_loopback
from omd_stream.wire import sockets

log = logging.getLogger(__name__)

_MOST_REFUSALS_LOGGED = 100
# Where ZeroMQ asks whether to admit a peer, by its authentication protocol (RFC 27).
_ZAP_ENDPOINT = "inproc://zeromq.zap.01"

PUBLIC_SUFFIX, SECRET_SUFFIX = ".key", ".key_secret"
_KEY_BYTES = 32

# A key's file; or, for a public key, the key itself.
Key = str | os.PathLike[str]


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach the endpoint. What cannot be told counts as not local."""
    transport, _, address = endpoint.partition("://")
    host = address.rpartition(":")[0].removeprefix("[").removesuffix("]")
    if transport != "tcp":
        return transport in ("ipc", "inproc")
    return is_loopback(host)


class Gate:
    """A publishing socket's access rules. With no arguments, it may bind on this machine only."""

    def __init__(
        self, secret_key: Key | None = None, clients: Key | Iterable[Key] = (), insecure: bool = False
    ) -> None:
        self._pair = None if secret_key is None else key_pair(secret_key)
        self._clients = public_keys(clients)
        self._insecure = insecure
        self._refused: set[bytes] = set()
        if bool(self._pair) != bool(self._clients):
            raise ValueError(
                "CURVE needs both the publisher's secret key (--secret-key) and at least one "
                "subscriber's public key (--client); see docs/access.md"
            )

    def check(self, endpoint: str) -> None:
        sockets.check_form(endpoint)
        if self._pair or is_local(endpoint):
            return
        if not self._insecure:
            raise ValueError(
                f"{endpoint} would let anyone on the network listen. Publish on tcp://127.0.0.1:PORT; "
                "or make CURVE keys with 'omd-stream keygen', and give --secret-key and --client; "
                "or accept it with --insecure (insecure=True)"
            )
        log.warning("anyone who can reach %s can listen, and nothing is encrypted", endpoint)

    def start(self, context: sockets.Context) -> dict[str, Any]:
        """Check keys until the context is terminated, and return the options that the socket needs."""
        if self._pair is None:
            return {}
        # Without this, a CURVE server admits anyone who knows its public key. pyzmq's own authenticator
        # needs an event loop that Windows does not make by default.
        requests = sockets.make(context, zmq.REP)
        requests.bind(_ZAP_ENDPOINT)
        threading.Thread(target=self._answer, args=(requests,), name="omd-keys", daemon=True).start()
        return {"curve_server": True, "curve_secretkey": self._pair.secret}

    def _answer(self, requests: sockets.Socket) -> None:
        with requests, contextlib.suppress(zmq.ContextTerminated):
            while True:
                version, request, _domain, _address, _identity, mechanism, *key = requests.recv_multipart()
                admitted = mechanism == b"CURVE" and self._admits(z85.encode(key[0]))
                requests.send_multipart([version, request, b"200" if admitted else b"400", b"", b"", b""])

    def _admits(self, key: bytes) -> bool:
        admitted = key in self._clients
        if not admitted and key not in self._refused and len(self._refused) < _MOST_REFUSALS_LOGGED:
            self._refused.add(key)
            log.warning("refused a subscriber whose key is not listed: %s", key.decode())
        return admitted


def client_options(
    count: int, server_key: Key | Sequence[Key] | None, secret_key: Key | None
) -> list[dict[str, Any]]:
    """Socket options for each of `count` publishers."""
    servers = listed(server_key or ())
    if not servers and secret_key is None:
        return [{}] * count
    if not servers or secret_key is None:
        raise ValueError(
            "CURVE needs both the publisher's public key (--server-key) and the subscriber's own "
            "secret key (--secret-key); see docs/access.md"
        )
    if len(servers) not in (1, count):
        raise ValueError(f"give one server key, or one for each of the {count} endpoints, not {len(servers)}")
    pair = key_pair(secret_key)
    own = {"curve_publickey": pair.public, "curve_secretkey": pair.secret}
    return [own | {"curve_serverkey": public_key(server)} for server in servers] * (count // len(servers))


class KeyPair(NamedTuple):
    public: bytes
    secret: bytes


def generate(stem: Path) -> tuple[Path, Path]:
    """Write a new public and secret key file, and return their paths. Nothing is overwritten."""
    paths = Path(f"{stem}{PUBLIC_SUFFIX}"), Path(f"{stem}{SECRET_SUFFIX}")
    for path in paths:
        remove_partial_files(path.parent, glob.escape(path.name))
        if os.path.lexists(path):
            raise FileExistsError(f"{path} exists: choose another name, or remove the old key first")
    stem.parent.mkdir(parents=True, exist_ok=True)
    public, secret = (key.decode() for key in zmq.curve_keypair())
    shared = f'metadata\n    version = "1"\ncurve\n    public-key = "{public}"\n'
    # pyzmq's own writer would leave the secret readable by everyone.
    write_atomically(paths[1], f'{shared}    secret-key = "{secret}"\n'.encode(), replace=False, mode=0o600)
    try:
        write_atomically(paths[0], shared.encode(), replace=False)
    except BaseException:
        paths[1].unlink()  # Half a pair is of no use, and would block the next attempt.
        raise
    return paths


def listed(keys: Key | Iterable[Key]) -> list[Key]:
    return [keys] if isinstance(keys, str | os.PathLike) else list(keys)


def public_key(key: Key) -> bytes:
    if isinstance(key, str) and not key.endswith((PUBLIC_SUFFIX, SECRET_SUFFIX)) and _is_key(key.encode()):
        return key.encode()
    return _load(Path(key))[0]


def public_keys(keys: Key | Iterable[Key]) -> set[bytes]:
    """These keys, where a folder stands for every public key in it."""
    found = set()
    for key in listed(keys):
        members = listed(Path(key).glob(f"*{PUBLIC_SUFFIX}") if os.path.isdir(key) else key)
        if not members:
            raise ValueError(f"{key} holds no public key: put a subscriber's {PUBLIC_SUFFIX} file there")
        found |= {public_key(member) for member in members}
    return found


def key_pair(key: Key) -> KeyPair:
    path = Path(key)
    public, secret = _load(path)
    if secret is None or not _is_key(secret) or zmq.curve_public(secret) != public:
        raise ValueError(f"{path} holds no valid secret key: give the {SECRET_SUFFIX} file")
    if os.name == "posix" and path.stat().st_mode & 0o007:
        log.warning("other users can read the secret key %s: run chmod 600 on it", path)
    return KeyPair(public, secret)


def _load(path: Path) -> tuple[bytes, bytes | None]:
    if not path.is_file():
        raise FileNotFoundError(f"{path}: no such key file; 'omd-stream keygen NAME' makes one")
    try:
        public, secret = zmq.auth.load_certificate(path)
    except (ValueError, IndexError):
        public, secret = b"", None
    if not _is_key(public):
        raise ValueError(f"{path} is not a CURVE key file; 'omd-stream keygen NAME' makes one")
    return public, secret


def _is_key(text: bytes) -> bool:
    try:
        return len(z85.decode(text)) == _KEY_BYTES
    except (ValueError, KeyError, struct.error):
        return False
