"""`omd-stream run`."""

import logging
import threading
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated

from typer import Option

from omd_stream.cli import notify, options
from omd_stream.cli.flag_groups import Access, Input, Shaft, config_and_sources, with_groups
from omd_stream.dashboard.address import DEFAULT_PORT

if TYPE_CHECKING:
    from omd_stream.config.settings import Config

log = logging.getLogger(__name__)


@with_groups
def run(
    *,
    given: Input,
    band: options.Bands = None,
    window: options.Window = None,
    hop: options.Hop = None,
    latency: options.Latency = None,
    basis: options.Basis = None,
    discover: Annotated[
        bool | None,
        Option("--discover", help="Find modes beside the bands. With no band, that is the default."),
    ] = None,
    max_modes: options.MaxModes = None,
    search: Annotated[
        str | None, Option(metavar="LOW:HIGH", help="Find modes only in this range, in Hz.")
    ] = None,
    sensitivity: options.Sensitivity = None,
    near: Annotated[
        float | None, Option(metavar="HZ", help="Follow only the mode near this frequency.")
    ] = None,
    memory: Annotated[
        float | None,
        Option(metavar="SECONDS", help="A mode that returns this soon gets its old id.  [default: 60]"),
    ] = None,
    shaft: Shaft,
    publish: Annotated[
        str | None, Option(metavar="ENDPOINT", help="Where to publish.  [default: tcp://127.0.0.1:5556]")
    ] = None,
    lossless: Annotated[
        bool | None,
        Option("--lossless", help="Wait for a subscriber, run as fast as it reads, drop nothing."),
    ] = None,
    metrics: Annotated[
        int | None, Option(metavar="PORT", help="Serve Prometheus metrics on this port, on loopback.")
    ] = None,
    history: Annotated[
        str | None, Option(metavar="FILE", help="Keep alarms, events and trends in this SQLite file.")
    ] = None,
    notify_urls: notify.Urls = None,
    dashboard: Annotated[bool, Option("--dashboard", help="Also serve the live page, on loopback.")] = False,
    dashboard_port: Annotated[
        int | None,
        Option(
            metavar="N",
            min=0,
            max=65535,
            help=f"The page's port; 0 takes a free one.  [default: {DEFAULT_PORT}]",
        ),
    ] = None,
    access: Access,
) -> None:
    """Decompose a source as it plays, and publish its modes and alarms over ZeroMQ."""
    from omd_stream.cli.tables import display, snapshot_of
    from omd_stream.config.loading import override
    from omd_stream.config.settings import HistorySettings, MetricsSettings
    from omd_stream.daemon.signals import Hangups, stop_on_signals

    def load() -> "Config":
        config = given.load()
        override(
            config.engine,
            bands=options.parse_bands(band),
            window=window,
            hop=hop,
            latency=latency,
            basis=basis,
        )
        override(config.engine, discover=discover, max_modes=max_modes, sensitivity=sensitivity, near=near)
        override(config.engine, memory=memory, search=None if search is None else options.parse_band(search))
        shaft.apply(config)
        override(config.publish, endpoint=publish, lossless=lossless)
        override(config.publish, **access.flags())
        override(config.notify, urls=notify_urls)
        if history is not None:
            config.history = config.history or HistorySettings(history)
            config.history.file = history
        if metrics is not None:
            config.metrics = config.metrics or MetricsSettings()
            config.metrics.port = metrics
        return config

    def reload() -> "Config":
        # A pipe can be read only once, and an editor may empty a file before it writes it.
        if not (path and path.is_file() and path.stat().st_size):
            raise ValueError(
                f"{path} is gone, empty or no regular file" if path else "the daemon was given no config"
            )
        return load()

    path, _ = config_and_sources(given.arguments, given.config, [given.source] if given.source else [])
    started = threading.Event()
    with stop_on_signals(started) as stop, Hangups(stop) as hangups, ExitStack() as stack:
        config, page = load(), None
        from omd_stream.daemon.service import Service

        if dashboard or dashboard_port is not None:
            from omd_stream.dashboard.companion import Companion

            port = DEFAULT_PORT if dashboard_port is None else dashboard_port
            page = stack.enter_context(Companion(config.publish, port))
        with Service(config, stop) as service, display(_log_line, live=not config.log.json) as show:
            if page:
                page.start(service.endpoint)

            def tick() -> None:
                if hangups.take():
                    service.reload(reload)
                show(lambda: snapshot_of(service.report()))

            started.set()
            service.run(tick)
        if page:
            page.linger(stop)


def _log_line(line: str) -> None:
    log.info("%s", line)
