import shutil
import subprocess
import sys

import omd_stream as omd
from tests.support import ANY_PORT, ROOT, program, stream, tone
from tests.wire.peers import ALARM, until

FS = 8000


def printed_by(*command):
    """What the program prints of three seconds of two tones, one of them outside the band, and an alarm."""
    x = tone(1000.25, FS, 3 * FS, 0.4) + tone(3000, FS, 3 * FS, 0.3)
    frames = stream(omd.Engine(FS, 1000, 100, [(950, 1050)]), x)
    with omd.Publisher(ANY_PORT, lossless=True) as publisher:
        process = subprocess.Popen([*command, publisher.endpoint], stdout=subprocess.PIPE, text=True)
        until(lambda: publisher.wait_for_subscriber(1) and publisher._socket.wants(b"status/"))
        publisher.publish([*frames, ALARM])
    try:
        lines = process.communicate(timeout=60)[0].splitlines()
    finally:
        process.kill()
    assert process.returncode == 0
    return lines


def test_the_asyncio_subscriber():
    assert printed_by(sys.executable, ROOT / "examples/asyncio_subscriber.py")[1:] == [
        "1 s, channel 0: #0 1000.25 Hz",
        "2 s, channel 0: #0 1000.25 Hz",
        "alarm 'hot' raised",
    ]


def test_the_node_subscriber(tmp_path):
    folder = shutil.copytree(ROOT / "examples/node", tmp_path / "node")
    # The package brings its own binary, which its install script would only check for.
    install = [program("npm"), "install", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline"]
    subprocess.run(install, cwd=folder, check=True, timeout=150)
    lines = printed_by(program("node"), folder / "subscriber.js")
    rms = ((0.4**2 + 0.3**2) / 2) ** 0.5
    assert lines[:2] == [f"{second} s, RMS {rms:.4f}: #0 1000.25 Hz" for second in (1, 2)]
    assert lines[3:] == ['alarm "hot" raised']
