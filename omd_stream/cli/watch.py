"""`omd-stream watch`."""

import json
import math
import threading
import time
from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

from typer import Option

from omd_stream.cli import keygen, options
from omd_stream.common.text import printable

if TYPE_CHECKING:
    from omd_stream.wire.decoding import Message
    from omd_stream.wire.sub_sockets import SubSockets


def watch(
    endpoints: options.Endpoints = None,
    as_json: Annotated[
        bool, Option("--json", help="Print each summary and alarm as a line of JSON.")
    ] = False,
    count: Annotated[
        int | None, Option(metavar="N", min=1, help="Stop after this many summaries (hops of a channel).")
    ] = None,
    duration: Annotated[float | None, Option(metavar="SECONDS", min=0, help="Stop after this long.")] = None,
    until_end: Annotated[bool, Option("--until-end", help="Stop when every publisher has ended.")] = False,
    server_keys: keygen.ServerKeys = None,
    secret_key: keygen.SecretKey = None,
) -> None:
    """Show the modes and alarms that running engines publish."""
    from omd_stream.cli.tables import Snapshot, display
    from omd_stream.daemon.signals import stop_on_signals
    from omd_stream.wire import messages
    from omd_stream.wire.overview import Overview
    from omd_stream.wire.sub_sockets import SubSockets

    endpoints = endpoints or [messages.DEFAULT_ENDPOINT]
    overview = Overview(endpoints)
    topics = ["summary/" if as_json else "readings/", "alarm/", "status/"]
    summaries = 0
    with (
        stop_on_signals() as stop,
        closing(SubSockets(endpoints, topics, server_key=server_keys, secret_key=secret_key)) as sockets,
        display(_write, live=not as_json) as show,
    ):
        for message in _messages(sockets, stop, duration):
            for record in overview.take(message) if message else ():
                if message and as_json:
                    _write_json("alarm", message, record)
                elif message:
                    _write(f"alarm {overview.words(message.endpoint, record)}")
            if not as_json:
                show(
                    lambda: Snapshot(
                        overview.modes(), overview.health() + _trouble(sockets), overview.alarms()
                    )
                )
            if message and isinstance(message.header, messages.Summary):
                _write_json("summary", message, message.header)
                summaries += 1
            elif message and message.readings:
                summaries += message.readings.gap.size
            if summaries >= (count or math.inf) or (until_end and overview.all_ended()):
                break


def _trouble(sockets: "SubSockets") -> str:
    refusals = "".join(f"; {endpoint} refuses us" for endpoint in sockets.refused)
    return refusals + (f"; {sockets.malformed} malformed" if sockets.malformed else "")


def _write(line: str) -> None:
    print(printable(line), flush=True)


def _write_json(kind: str, message: "Message", content: object) -> None:
    import msgspec

    origin = {
        "kind": kind,
        "endpoint": message.endpoint,
        "run": message.header.run,
        "time": message.header.time,
    }
    print(json.dumps(origin | msgspec.to_builtins(content)), flush=True)


def _messages(
    sockets: "SubSockets", stop: threading.Event, duration: float | None
) -> Iterator["Message | None"]:
    deadline = time.monotonic() + (math.inf if duration is None else duration)
    while not stop.is_set() and time.monotonic() < deadline:
        yield sockets.receive(0.1)
