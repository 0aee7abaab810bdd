"""Sending what the ledger owes each destination, within a rate limit. Only `close` waits for the network."""

import logging
import math
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from omd_stream.common import checks
from omd_stream.common.text import printable
from omd_stream.config.settings import NotifySettings
from omd_stream.daemon.destination import Destination, Letter
from omd_stream.daemon.ledger import WITHDRAWN, Ledger, Notice, summed_up

log = logging.getLogger(__name__)

CLOSE_SECONDS = 5.0
FIRST_RETRY, LONGEST_RETRY = 0.5, 300.0
# A server that takes longer to answer shows as a problem, though its answer is still awaited.
SLOW_SECONDS = 5.0
# Alarms that come together go in one message.
_GATHER_SECONDS = 0.2
_MOST_URLS = 100
# With more changes than this, a message lists channels instead of giving each a line.
_MOST_LINES = 10


class Notifier:
    """Each URL has a thread of its own, so one that hangs delays no other. With none, it does nothing."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._outboxes: dict[str, _Outbox] = {}
        ledger.listeners.append(self._wake)

    @property
    def problem(self) -> str:
        return "; ".join(filter(None, (outbox.problem for outbox in self._outboxes.values())))

    def configure(self, settings: NotifySettings, destinations: Sequence[Destination]) -> None:
        """A URL that stays keeps its messages and its place in the rate limit."""
        before, outboxes = self._outboxes, {}
        wanted = {destination.identity: destination for destination in destinations}
        self._ledger.address(wanted)
        for identity, destination in wanted.items():
            outbox = outboxes[identity] = before.get(identity) or _Outbox(self._ledger, destination, settings)
            outbox.renew(destination, settings)
        for identity in before.keys() - wanted.keys():
            before[identity].finish_by(0)
        self._outboxes = outboxes

    def close(self) -> None:
        for outbox in self._outboxes.values():
            outbox.finish_by(time.monotonic() + CLOSE_SECONDS)
        for outbox in self._outboxes.values():
            outbox.join()

    def _wake(self) -> None:
        for outbox in self._outboxes.values():
            outbox.stirred.set()


def checked_destinations(settings: NotifySettings) -> list[Destination]:
    checks.whole("notify.burst", settings.burst, 1, 1000)
    checks.whole("notify.retries", settings.retries, 0, 1000)
    checks.positive("notify.interval", settings.interval)
    checks.not_negative("notify.down_after", settings.down_after)
    if len(settings.urls) > _MOST_URLS:
        raise ValueError(f"give at most {_MOST_URLS} notification URLs, not {len(settings.urls)}")
    return [Destination(url, number) for number, url in enumerate(settings.urls, 1)]


def send_test(settings: NotifySettings) -> Iterator[tuple[str, str]]:
    """Try each URL once, and yield its label with why it failed, or with ""."""
    body = "This is a test message from omd-stream. Alarms will come the same way."
    for destination in checked_destinations(settings):
        yield destination.label, destination.send(Letter(f"{_sender(settings)}: test message", body))


class _Outbox:
    """One destination's thread. A notice leaves the ledger only when it has been delivered."""

    def __init__(self, ledger: Ledger, destination: Destination, settings: NotifySettings) -> None:
        self._ledger, self._destination, self._settings = ledger, destination, settings
        self.stirred = threading.Event()
        self._allowance, self._allowed_at = float(settings.burst), time.monotonic()
        self._not_before = self._deadline = self._sending_since = math.inf
        self._failures, self._cause = 0, ""
        self._given_up_on: Notice | None = None
        self._thread = threading.Thread(target=self._send_all, name="omd-notify", daemon=True)
        self._thread.start()

    @property
    def problem(self) -> str:
        slow = "the server is slow to answer" * (time.monotonic() > self._sending_since + SLOW_SECONDS)
        cause = self._cause or slow
        return cause and f"cannot send to {self._destination.label}: {cause}"

    def renew(self, destination: Destination, settings: NotifySettings) -> None:
        self._destination, self._settings = destination, settings
        self._not_before, self._failures = math.inf, 0
        self.stirred.set()

    def finish_by(self, deadline: float) -> None:
        """Send what is left at once, whatever the rate, and try until this monotonic time."""
        self._deadline, self._not_before = deadline, 0.0
        self.stirred.set()

    def join(self) -> None:
        self._thread.join(max(0, self._deadline - time.monotonic()))
        self._deadline = 0
        if self._ledger.owed(self._destination.identity):
            fate = "; the next run will send it" * self._ledger.is_stored
            log.error("stopping with a message undelivered to %s%s", self._destination.label, fate)

    def _send_all(self) -> None:
        while owed := self._await_turn():
            messages = _in_messages(owed)
            notices = messages[0] if len(messages) <= self._allowance else owed
            self._sending_since = time.monotonic()
            cause = self._destination.send(_letter(_sender(self._settings), summed_up(notices)))
            self._sending_since, self._cause = math.inf, cause
            if cause:
                self._retry(owed[-1])
            else:
                self._ledger.settle(self._destination.identity, notices)
                self._allowance, self._failures, self._given_up_on = self._allowance - 1, 0, None

    def _await_turn(self) -> list[Notice]:
        """What is owed, once it may go; nothing, if the time is up."""
        while True:
            self.stirred.clear()
            owed, now = self._ledger.owed(self._destination.identity), time.monotonic()
            interval, closing = self._settings.interval, self._deadline < math.inf
            self._allowance = min(self._settings.burst, self._allowance + (now - self._allowed_at) / interval)
            self._allowed_at = now
            if not owed:
                self._not_before = math.inf
            elif self._not_before == math.inf or self._given_up_on not in (None, owed[-1]):
                self._not_before, self._failures, self._given_up_on = (
                    now + _GATHER_SECONDS * (not closing),
                    0,
                    None,
                )
            wait = max(self._not_before - now, 0 if closing else (1 - self._allowance) * interval)
            if now + wait > self._deadline:
                return []
            if wait <= 0:
                return owed
            self.stirred.wait(min(wait, 3600))

    def _retry(self, newest: Notice) -> None:
        self._failures += 1
        delay = LONGEST_RETRY
        if self._failures <= self._settings.retries:
            delay = min(FIRST_RETRY * 2 ** (self._failures - 1), delay)
            if self._failures == 1:
                log.warning("%s; trying again", self.problem)
        elif not self._given_up_on:
            self._given_up_on = newest
            log.error(
                "%s; giving up for %g minutes at a time, or until there is news", self.problem, delay / 60
            )
        self._not_before = time.monotonic() + delay


def _in_messages(notices: list[Notice]) -> list[list[Notice]]:
    """Cut so that no message tells of one alarm twice."""
    messages: list[dict[tuple[str, str], Notice]] = [{}]
    for notice in notices:
        if notice.subject in messages[-1]:
            messages.append({})
        messages[-1][notice.subject] = notice
    return [list(message.values()) for message in messages]


def _sender(settings: NotifySettings) -> str:
    return settings.name or socket.gethostname()


def _letter(sender: str, notices: list[Notice]) -> Letter:
    ordered = sorted(notices, key=lambda notice: (not notice.bad, notice.time))
    bad, total = sum(notice.bad for notice in ordered), sum(notice.changes for notice in ordered)
    title = (
        _headline(ordered[0])
        if len(ordered) == 1
        else f"{total} changes, of which {bad} still need attention"
    )
    lines = map(_line, ordered) if len(ordered) <= _MOST_LINES else _grouped(ordered)
    unwatched = any(notice.state == WITHDRAWN for notice in ordered)
    kind = "failure" if bad else "warning" if unwatched else "success"
    return Letter(printable(f"{sender}: {title}"), "\n".join(map(printable, lines)), kind)


def _headline(notice: Notice) -> str:
    place = f" on channel {notice.channel} ({notice.sensor})" * (notice.channel is not None)
    return f"{notice.name} {notice.state}{place}"


def _line(notice: Notice) -> str:
    repeats = f" (the last of {notice.changes} changes)" * (notice.changes > 1)
    detail = f": {notice.detail}" * bool(notice.detail)
    return f"{_clock(notice.time)} {_headline(notice)}{repeats}{detail}"


def _grouped(notices: list[Notice]) -> list[str]:
    channels: dict[str, list[int]] = {}
    for notice in notices:
        if notice.channel is not None:
            channels.setdefault(f"{notice.name} {notice.state}", []).append(notice.channel)
    return [
        f"As of {_clock(max(notice.time for notice in notices))}:",
        *(_line(notice) for notice in notices if notice.channel is None),
        *(f"{what} on channel(s) {', '.join(map(str, sorted(each)))}" for what, each in channels.items()),
    ]


def _clock(time: float) -> str:
    try:
        return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC"
    except (OverflowError, OSError, ValueError):  # A source may claim to have lost any number of samples.
        return "?"
