"""Active and past alarms of all publishers, with when they began and ended."""

import time
from collections import deque
from dataclasses import dataclass

from omd_stream.diagnosis.alarm import Alarm
from omd_stream.wire.inlet import Message
from omd_stream.wire.messages import Status

MOST_PAST = 200


@dataclass
class Episode:
    endpoint: str
    alarm: Alarm  # As it was raised.
    raised: float
    cleared: float | None = None


class Journal:
    """Times are seconds since 1970 by this machine's clock, since a sensor's may never have been set."""

    def __init__(self) -> None:
        self.active: dict[tuple[str, str, int], Episode] = {}
        self.past: deque[Episode] = deque(maxlen=MOST_PAST)

    def take(self, message: Message, change: Alarm) -> None:
        key, now, header = (message.endpoint, change.name, change.channel), time.time(), message.header
        if change.active:
            if isinstance(header, Status) and header.sample_rate > 0:  # It was raised before we listened.
                now -= min(max(header.samples - change.start, 0) / header.sample_rate, now)
            self.active[key] = Episode(message.endpoint, change, now)
        else:
            episode = self.active.pop(key)
            episode.cleared = now
            self.past.append(episode)
