"""The loop behind `omd-stream run`: source, engine, publisher."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any, Self

import msgspec

from omd_stream.daemon.config import Config
from omd_stream.daemon.feed import Feed
from omd_stream.stream.engine import Engine
from omd_stream.stream.frame import Frame
from omd_stream.wire.publisher import Publisher

log = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 1.0

# Called often, with each channel's latest frame and the latest status.
Observer = Callable[[Mapping[int, Frame], Mapping[str, Any]], None]


class Service:
    """Making a service checks the whole config and opens everything; `run` lets samples flow."""

    def __init__(self, config: Config, stop: threading.Event) -> None:
        self._config, self._stop = config, stop
        publish = config.publish
        with ExitStack() as stack:
            self._feed = feed = Feed(config.source, paced=not publish.lossless, duration=config.duration)
            stack.enter_context(feed)
            self._publisher = Publisher(
                publish.endpoint, names=feed.names, units=feed.units, lossless=publish.lossless, stop=stop
            )
            stack.enter_context(self._publisher)
            settings = msgspec.structs.asdict(config.engine)
            self._engine = Engine(feed.sample_rate, channels=len(feed.names), **settings)
            self._resources = stack.pop_all()
        self.endpoint = self._publisher.endpoint
        self._latest: dict[int, Frame] = {}
        self._status: dict[str, Any] = {"names": feed.names, "units": feed.units, "gaps": 0, "load": 0.0}
        self._busy = self._beat_time = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def run(self, observe: Observer) -> None:
        """Until the source ends, the duration is over, or `stop` is set. The tail is always flushed."""
        feed, engine = self._feed, self._engine
        source = self._config.source.name
        log.info(
            "%s: %d channel(s) at %g Hz; publishing on %s",
            source,
            len(feed.names),
            feed.sample_rate,
            self.endpoint,
        )
        if self._config.publish.lossless:
            self._publisher.wait_for_subscriber()
        self._beat()
        try:
            for item in feed.items(self._stop):
                began = time.monotonic()
                if item is not None:
                    self._emit(engine.skip(item) if isinstance(item, int) else engine.push(item))
                now = time.monotonic()
                self._busy += now - began
                if now - self._beat_time >= HEARTBEAT_SECONDS or feed.state != self._status["state"]:
                    self._beat()
                observe(self._latest, self._status)
        finally:
            self._emit(engine.flush())
            self._beat()
        counts = (self._status[name] for name in ("samples", "gaps", "dropped"))
        log.info("stopped after %d samples, with %d gap(s) and %d samples dropped", *counts)

    def _emit(self, frames: list[Frame]) -> None:
        for frame in frames:
            before = self._latest.get(frame.channel)
            self._status["gaps"] += frame.gap and not (before and before.gap)
            self._latest[frame.channel] = frame
        if frames:
            self._publisher.publish(frames)

    def _beat(self) -> None:
        now = time.monotonic()
        if now - self._beat_time >= HEARTBEAT_SECONDS:
            self._status["load"] = self._busy / (now - self._beat_time)
            self._busy, self._beat_time = 0.0, now
        self._status |= self._feed.status()
        self._publisher._publish_status(**self._status)
