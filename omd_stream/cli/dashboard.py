"""`omd-stream dashboard`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from omd_stream.cli import keygen, options
from omd_stream.common.extras import require
from omd_stream.dashboard.address import DEFAULT_HOST, DEFAULT_PORT, Address


def dashboard(
    endpoints: options.Endpoints = None,
    port: Annotated[
        int, Option(metavar="N", min=0, max=65535, help="The page's port; 0 takes a free one.")
    ] = DEFAULT_PORT,
    host: Annotated[str, Option(metavar="ADDRESS", help="Where to serve the page.")] = DEFAULT_HOST,
    insecure: Annotated[
        bool, Option("--insecure", help="Allow serving beyond loopback, with no password or encryption.")
    ] = False,
    histories: Annotated[
        list[Path] | None,
        Option(
            "--history",
            metavar="FILE",
            help="A history to show even while its publisher is down. One for each endpoint, in order.",
        ),
    ] = None,
    server_keys: keygen.ServerKeys = None,
    secret_key: keygen.SecretKey = None,
) -> None:
    """Serve a live web page of the modes, alarms and health that running engines publish."""
    require("tornado", "dashboard", "the dashboard")
    from omd_stream.daemon.history.reader import History
    from omd_stream.daemon.signals import stop_on_signals
    from omd_stream.dashboard.serving import serve
    from omd_stream.wire.messages import DEFAULT_ENDPOINT

    endpoints, histories = endpoints or [DEFAULT_ENDPOINT], histories or []
    if len(histories) > len(endpoints):
        raise ValueError(f"{len(histories)} histories need as many endpoints: name each one's publisher")
    for path in histories:
        History.open(path).close()
    with stop_on_signals() as stop:
        serve(endpoints, Address(host, port, insecure), stop, server_keys, secret_key, histories=histories)
