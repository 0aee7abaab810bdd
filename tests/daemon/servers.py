"""Real servers on loopback. Each has an Apprise `url` with a secret in it, and the `texts` that it got."""

import contextlib
import email
import email.policy
import json
import shutil
import socket
import subprocess
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import paho.mqtt.client as mqtt
from aiosmtpd.controller import Controller

from tests.support import free_port, program
from tests.wire.peers import until

SECRET = "s3cr3t-t0ken"


@contextlib.contextmanager
def webhook():
    """Its `statuses` are the answers to the next requests, and then `usual`. None comes until `open` is set.

    With a status of "trickle", the answer's header comes a byte at a time, and never ends.
    """
    hook = SimpleNamespace(texts=[], requests=[], statuses=[], usual=200, open=threading.Event())
    hook.open.set()
    closed = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            letter = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            hook.requests.append(SimpleNamespace(path=self.path, headers=self.headers))
            hook.open.wait(60)
            status = hook.statuses.pop(0) if hook.statuses else hook.usual
            if status == "trickle":
                self.wfile.write(b"HTTP/1.0 200 OK\r\nX-Slow: ")
                while not closed.wait(0.02):
                    self.wfile.write(b".")
                return
            if status == 200:
                hook.texts.append(letter.get("text") or f"{letter['title']}\n{letter['message']}")
            self.send_response(status)
            self.send_header("Location", "/moved")
            self.end_headers()

        def do_GET(self):
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        hook.address = f"127.0.0.1:{server.server_port}"
        hook.url = f"json://{hook.address}/{SECRET}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield hook
        finally:
            hook.open.set()
            closed.set()
            server.shutdown()


@contextlib.contextmanager
def mail():
    box = SimpleNamespace(texts=[])

    async def take(_server, _session, envelope):
        letter = email.message_from_bytes(envelope.content, policy=email.policy.default)
        box.texts.append(f"{letter['Subject']}\n{letter.get_body(('plain',)).get_content()}")
        return "250 OK"

    server = Controller(SimpleNamespace(handle_DATA=take), "127.0.0.1", free_port(), ready_timeout=60)
    box.url = f"mailto://127.0.0.1:{server.port}?from=pump@plant.test&to={SECRET}@plant.test"
    server.start()
    try:
        yield box
    finally:
        server.stop()


@contextlib.contextmanager
def broker(port=None):
    port, subscribed = port or free_port(), threading.Event()
    topic = SimpleNamespace(texts=[], port=port, url=f"mqtt://127.0.0.1:{port}/{SECRET}")
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_subscribe = lambda *_: subscribed.set()
    client.on_message = lambda _client, _data, message: topic.texts.append(message.payload.decode())
    with mosquitto(port, anonymous=True) as topic.process:
        try:
            client.connect("127.0.0.1", port)
            client.subscribe(SECRET)
            client.loop_start()
            assert subscribed.wait(60)
            yield topic
        finally:
            client.disconnect()
            client.loop_stop()


@contextlib.contextmanager
def mosquitto(port, anonymous, more=""):
    """It knows no user, so unless it allows anonymous clients it refuses them all."""
    command = shutil.which("/usr/sbin/mosquitto") or program("mosquitto")
    with tempfile.NamedTemporaryFile("w") as settings:
        print(
            f"listener {port} 127.0.0.1\nallow_anonymous {str(anonymous).lower()}\n{more}",
            file=settings,
            flush=True,
        )
        with subprocess.Popen([command, "-c", settings.name], stderr=subprocess.DEVNULL) as server:
            try:
                until(lambda: _is_listening(port))
                yield server
            finally:
                server.terminate()


def _is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
