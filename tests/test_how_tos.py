"""Each how-to, followed as a new user would: its code and its commands in order, in an empty folder."""

import re
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.support import ANY_PORT, ROOT, virtual_audio

# What the printed output must show, by the mathematics of each page's signals.
EXPECTED = {
    "balance-a-rotor": ["add 14 g at 20 degrees"],
    "clean-audio": ["hum at 50.1", "whistle at 2500.0", "left over: 0%"],
    "embed": ["fan_frequency raised"],
    "from-emd": ["2 modes in 2000 samples", "(2, 2000) True", "200 Hz at 1 s"],
    "watch-a-machine": ["wear on channel 0", "3000:4500 Hz", "never seen to clear", ",outer_race,"],
}
PAGES = sorted((ROOT / "docs" / "how-to").glob("*.md"))

# The default port may be taken, so `run` is given a free one.
SHELL = f"""
set -euo pipefail
omd-stream() {{
  if [ "$1" = run ]; then set -- "$@" --publish '{ANY_PORT}'; fi
  '{sys.executable}' -m omd_stream "$@"
}}
"""


def as_program(page):
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return "\n".join(
        text
        if language == "python"
        else f"__import__('subprocess').run(['bash', '-c', {SHELL + text!r}], check=True)"
        for language, text in blocks
    )


@pytest.fixture
def webhook():
    bodies = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            bodies.append(self.rfile.read(int(self.headers["Content-Length"])).decode())
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield f"json://127.0.0.1:{server.server_port}/", bodies
        server.shutdown()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_following_it_does_what_it_says(page, tmp_path, webhook):
    url, bodies = webhook
    with virtual_audio() as environment:
        result = subprocess.run(
            [sys.executable, "-c", as_program(page)],
            cwd=tmp_path,
            env=environment | {"ALERT_URL": url, "MPLBACKEND": "agg"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
    assert result.returncode == 0, result.stderr
    for words in EXPECTED[page.stem]:
        assert words in result.stdout
    if "ALERT_URL" in page.read_text():
        assert any("Pump 3" in body and "wear raised" in body for body in bodies)
