"""`omd-stream notify`, and the flag that it shares with `run`."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from omd_stream.cli import options
from omd_stream.common.text import printable

Urls = Annotated[
    list[str] | None,
    Option(
        "--notify",
        metavar="URL",
        help="Send alarms to this Apprise URL, such as json://HOST/PATH, mailtos://... or mqtt://HOST/TOPIC. "
        "${NAME} is read from the environment. Repeat for more.",
    ),
]


def notify(
    argument: Annotated[
        Path | None, Argument(metavar="[CONFIG.toml]", help="A config with [notify].")
    ] = None,
    config: options.ConfigFile = None,
    urls: Urls = None,
) -> None:
    """Send a test message to each notification URL, and say which of them took it."""
    from omd_stream.config.loading import load_config, override
    from omd_stream.daemon.notifier import send_test

    if argument and (
        config or re.match(r"[\w-]{2,}:|\$", str(argument))
    ):  # Not shown, as it may hold secrets.
        raise ValueError("the argument is one config: give a URL after --notify")
    settings = load_config(argument or config).notify
    override(settings, urls=urls)
    if not settings.urls:
        raise ValueError("there is nobody to tell: give --notify URL, or a config with urls in [notify]")
    failures = 0
    for label, cause in send_test(settings):
        print(printable(f"{label}: {f'failed, as {cause}' if cause else 'sent'}"), flush=True)
        failures += bool(cause)
    if failures:
        raise Exit(1)
