"""`omd-stream dashboard`."""

from typing import Annotated

from typer import Option

from omd_stream.cli import keygen, options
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
    server_keys: keygen.ServerKeys = None,
    secret_key: keygen.SecretKey = None,
) -> None:
    """Serve a live web page of the modes, alarms and health that running engines publish."""
    from omd_stream.daemon.signals import stop_on_signals
    from omd_stream.dashboard.serving import serve
    from omd_stream.wire.messages import DEFAULT_ENDPOINT

    with stop_on_signals() as stop:
        serve(endpoints or [DEFAULT_ENDPOINT], Address(host, port, insecure), stop, server_keys, secret_key)
