"""Sending modes and alarms over ZeroMQ."""

import math
import threading
import time
from collections.abc import Iterable, Sequence
from typing import Self

from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.monitor import Monitor
from omd_stream.stream.frame import Frame
from omd_stream.stream.readings import Readings
from omd_stream.wire import messages
from omd_stream.wire.access import Gate, Key
from omd_stream.wire.broadcast import ENGINE_TOPICS, MONITOR_TOPICS, Broadcast, record_of
from omd_stream.wire.pub_socket import PubSocket

Item = Readings | Frame | Alarm


class Publisher:
    """Binds an endpoint and publishes modes and alarms in the format of docs/wire.md.

    Args:
        endpoint: Where to bind. A port of `*` takes a free one; read it back from `endpoint`.
        names: A name for each channel.
        units: A unit for each channel.
        monitor: The monitor whose alarms you publish. Each heartbeat then carries its values and spectra,
            its dead sensors, and the alarms that it has yet to judge. Without it, subscribers take every
            alarm to be clear after a restart.
        lossless: Wait for a subscriber, and for a slow one, and drop nothing. By default nothing ever
            waits: a subscriber that falls far behind misses messages.
        stop: Setting this event, from any thread, ends such waiting.
        secret_key: The publisher's secret key file. With it, everything is encrypted with CURVE.
        clients: The public keys that may then listen: files, folders of them, or the keys themselves.
        insecure: Allow an endpoint beyond loopback with no keys.

    Attributes:
        endpoint: Where it is bound.
        run: This publisher's id, which every message carries.

    Use it from one thread at a time.

    Raises:
        OSError: The endpoint is in use.
        ValueError: The endpoint is not valid, or reaches beyond loopback with neither keys nor `insecure`.

    Example:
        >>> engine = omd.Engine(1000, window=1024, hop=100, bands=[(45, 55)])
        >>> with omd.Publisher("tcp://127.0.0.1:*", names=["mains"], units=["V"]) as publisher:
        ...     publisher.publish(engine.measure(np.sin(2 * np.pi * 50 * np.arange(2000) / 1000)))
        ...     print(publisher.endpoint)
        tcp://127.0.0.1:...
    """

    def __init__(
        self,
        endpoint: str = messages.DEFAULT_ENDPOINT,
        *,
        names: Sequence[str] = (),
        units: Sequence[str] = (),
        monitor: Monitor | None = None,
        lossless: bool = False,
        stop: threading.Event | None = None,
        secret_key: Key | None = None,
        clients: Key | Iterable[Key] = (),
        insecure: bool = False,
    ) -> None:
        self._socket = PubSocket(endpoint, lossless, stop, Gate(secret_key, clients, insecure))
        self._broadcast = Broadcast(self._socket, MONITOR_TOPICS if monitor else ENGINE_TOPICS)
        self._broadcast.monitor = monitor
        self._broadcast.name_channels(names, units)
        self._covered = 0  # Samples, by the latest modes.
        self.endpoint, self.run = self._socket.endpoint, self._broadcast.run

    def wait_for_subscriber(self, timeout: float | None = None) -> bool:
        """Wait until someone listens, and return whether anyone does. Earlier messages reach nobody."""
        return self._socket.wait_for_subscriber(timeout)

    def publish(self, items: Item | Iterable[Item]) -> None:
        """Send readings, a frame or an alarm, or each of a list. Topics that nobody wants are not encoded.

        It also sends the heartbeat when one is due or the monitor has taken a snapshot, and any readings that
        were held back to fill a message. So call it every second, if only with an empty list.
        """
        broadcast = self._broadcast
        self._socket.prepare()
        for item in [items] if isinstance(items, Item) else items:
            if isinstance(item, Readings | Frame):
                broadcast.send_modes(item)
                self._covered = _end_of(item) or self._covered
            elif isinstance(item, Alarm):
                if math.isnan(item.value) or math.isnan(item.limit):
                    raise ValueError(
                        f"an alarm's value and limit must be finite, and those of {item.name!r} are not"
                    )
                broadcast.send_record(record_of(item))
            else:
                raise TypeError(f"publish takes readings, frames and alarms, not {type(item).__name__}")
        broadcast.send_batches()
        monitor = broadcast.monitor
        new_snapshot = monitor and monitor.snapshot_time != broadcast.status.get("snapshot")
        if new_snapshot or time.monotonic() >= broadcast.beat_time + messages.HEARTBEAT_SECONDS:
            if monitor:
                broadcast.send_evidence(monitor.values, monitor.spectra, self._covered)
            broadcast.send_status()

    def close(self) -> None:
        """Tell subscribers that the run has ended, deliver what is queued, and free the endpoint."""
        self._broadcast.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _end_of(item: Readings | Frame) -> int:
    if isinstance(item, Frame):
        return item.start + len(item.residual)
    return int(item.start[-1]) + item.hop if item else 0
