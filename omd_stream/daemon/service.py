"""`omd-stream run`: a source's loop and the outputs, with the heartbeat, and changes of the config."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Self

import msgspec

from omd_stream.config.settings import Config
from omd_stream.daemon.baseline_saving import Baselines
from omd_stream.daemon.metrics import Report
from omd_stream.daemon.notifier import checked_destinations
from omd_stream.daemon.outputs import Outputs
from omd_stream.daemon.snapshot_loop import SnapshotLoop
from omd_stream.daemon.stream_loop import StreamLoop
from omd_stream.sources.folder import is_folder
from omd_stream.wire.messages import HEARTBEAT_SECONDS

log = logging.getLogger(__name__)

# The config's tables that are read only at the start. `run` does not use [filter] and [output].
_NEED_A_RESTART = "duration", "source", "engine", "publish", "clips", "history", "metrics"


class Service:
    """Making a service checks the whole config and opens everything; `run` lets samples flow."""

    def __init__(self, config: Config, stop: threading.Event, *, paced: bool = True) -> None:
        self._config, self._stop = config, stop
        self._load: Callable[[], Config] | None = None
        self._postponed: Callable[[], Config] | None = None
        self._failure = self._refusal = ""
        snapshots = is_folder(config.source)
        with ExitStack() as stack:
            self._outputs = outputs = Outputs(config, stop, stack, snapshots)
            self.endpoint, self.metrics = outputs.wire.socket.endpoint, outputs.metrics
            with self._telling_of_failure():
                self._baselines = Baselines(config.rules)
                self._loop = (
                    SnapshotLoop(config, outputs, stack, self._baselines.paths)
                    if snapshots
                    else StreamLoop(config, outputs, stack, paced and not config.publish.lossless)
                )
            self._resources = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def report(self) -> Report:
        return self._outputs.report()

    def reload(self, load: Callable[[], Config]) -> None:
        """Before the next block, take the rules and notifications of the config that `load` gives.

        Any thread may call it.
        """
        self._load = load

    def run(self, tick: Callable[[], object] = lambda: None) -> None:
        """Until the source ends, the duration is over, or `stop` is set. The tail is always flushed.

        `tick` is called after each block, and ten times a second while none comes.
        """
        outputs, wire, loop = self._outputs, self._outputs.wire, self._loop
        outputs.log_addresses(logging.INFO, loop.description)
        wire.socket.prepare()
        self._beat()
        try:
            with self._telling_of_failure():
                for has_news in loop.steps(self._stop):
                    has_news |= self._reload_if_asked() or loop.state != wire.status["state"]
                    if has_news or time.monotonic() - wire.beat_time >= HEARTBEAT_SECONDS:
                        self._beat()
                    tick()
        finally:
            self._finish()
        counts = (wire.status.get(name, 0) for name in ("samples", "gaps", "dropped"))
        log.info("stopped after %d samples, with %d gap(s) and %d samples dropped", *counts)

    @contextmanager
    def _telling_of_failure(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._failure = _reason(error)
            self._outputs.fail(self._failure)
            raise

    def _finish(self) -> None:
        self._loop.finish()
        self._outputs.wire.send_batches(final=True)
        if self._outputs.monitor:
            self._baselines.finish(self._outputs.monitor)
        self._beat()
        self._outputs.health.tell_losses()

    def _beat(self) -> None:
        if self._outputs.monitor:
            self._baselines.tend(self._outputs.monitor)
        fields = self._loop.status()
        fields["detail"] = self._failure or fields["detail"]
        self._outputs.beat(fields, {"baseline": self._baselines.problem, "config": self._refusal})

    def _reload_if_asked(self) -> bool:
        """All or nothing. Rules that come before there is a monitor are loaded again when there is one."""
        outputs, monitor = self._outputs, self._outputs.monitor
        if not (load := self._load or (self._postponed if monitor else None)):
            return False
        self._load, self._postponed = None, None if monitor else load
        try:
            config = load()
            destinations = checked_destinations(config.notify)
            if monitor:
                self._baselines.tend(monitor)
            baselines, rules = Baselines(config.rules), config.rules.build()
            if monitor:
                monitor.set_rules(rules)
                self._baselines = baselines
        except Exception as error:  # A config may name a user's own code.
            self._refusal = f"the new config is refused, and the old one goes on: {_reason(error)}"
            log.error("%s", self._refusal)
            outputs.health.note("refused", self._refusal)
            return True
        self._refusal = ""
        outputs.address(config.notify, destinations)
        what = "the rules and notifications are now as in the config"
        if pending := [key for table in _NEED_A_RESTART for key in _changed(table, self._config, config)]:
            what += f"; the change of {', '.join(pending)} needs a restart"
        log.log(logging.WARNING if pending else logging.INFO, "reloaded: %s", what)
        outputs.health.note("reloaded", what)
        return True


def _changed(table: str, before: Config, after: Config) -> list[str]:
    old, new = getattr(before, table), getattr(after, table)
    if isinstance(old, msgspec.Struct) and isinstance(new, msgspec.Struct):
        return [f"{table}.{key}" for key in old.__struct_fields__ if getattr(old, key) != getattr(new, key)]
    return [table] * (old != new)


def _reason(error: Exception) -> str:
    return str(error) or type(error).__name__
