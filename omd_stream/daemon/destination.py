"""One Apprise URL. It may hold secrets anywhere, so no part of it but the scheme is ever shown."""

import hashlib
import logging
import os
import re
import threading
from typing import Any, NamedTuple
from urllib.parse import quote

from omd_stream.common.extras import require
from omd_stream.common.hosts import is_loopback

log = logging.getLogger(__name__)

# A server that stalls has often taken the message, so that each earlier retry would be one more copy.
ANSWER_SECONDS = 30.0
# A thread whose reply trickles in for ever cannot be ended.
_MOST_STUCK = 16
_VARIABLE = re.compile(r"\$\{(\w+)\}(@?)")
_PASSWORD = re.compile(r":[^:/@]*@|\bpass(?:word)?=[^&]*")
# These services show text as it is. All others may be chats, which read links, mentions and emphasis in it.
_LITERAL = re.compile(r"(?:json|form|xml|mailto|mqtt|r?syslog)s?")
_MARKUP = re.compile(r"[][<>@*`~#|\\]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.", re.IGNORECASE)
_TO_FULL_WIDTH = 0xFEE0
_REDIRECTS_WITH_BODY = "307", "308"


class Letter(NamedTuple):
    title: str
    body: str
    kind: str = "info"  # Apprise's: info, success, warning or failure.


class _Complaints(logging.Handler):
    """Apprise says why a delivery failed only in its log, which may quote the URL. Kept by thread."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.own = threading.local()

    def emit(self, record: logging.LogRecord) -> None:
        self.own.text = f"{getattr(self.own, 'text', '')} {record.getMessage()}"

    def take(self) -> str:
        text, self.own.text = getattr(self.own, "text", ""), ""
        return text


_COMPLAINTS = _Complaints()


class Destination:
    """Raises `ValueError` for a URL that Apprise cannot use. `number` counts the URLs from 1.

    Attributes:
        identity: Stands for the URL in the history. It is no clue to a password, and outlasts a change of it.
    """

    def __init__(self, url: str, number: int) -> None:
        self._apprise = require("apprise", "notify", "sending notifications")
        library_log = logging.getLogger("apprise")
        library_log.handlers, library_log.propagate = [_COMPLAINTS], False
        self._url = _expanded(url, number)
        self._service = self._make_service()
        if not (service := self._service):
            raise ValueError(
                f"notification URL {number} is not one that Apprise can use: write it like json://HOST/PATH, "
                "mailtos://USER:PASSWORD@HOST or mqtt://HOST/TOPIC; see docs/daemon.md"
            )
        self.label = f"notification URL {number} ({_scheme(self._url)})"
        self.identity = hashlib.sha256(os.fsencode(_PASSWORD.sub("", self._url))).hexdigest()[:16]
        self._is_literal = bool(_LITERAL.fullmatch(_scheme(service.url(privacy=True))))
        self._stuck: list[threading.Thread] = []
        if service.password and not service.secure and not is_loopback(service.host):
            log.warning(
                "%s sends its password in clear: add an s to its scheme, as in mailtos://", self.label
            )

    def send(self, letter: Letter) -> str:
        """Returns why it failed, or "" if it was delivered."""
        self._stuck = [thread for thread in self._stuck if thread.is_alive()]
        if len(self._stuck) >= _MOST_STUCK:
            return f"the server has left {len(self._stuck)} answers unfinished"
        if not self._is_literal:
            letter = Letter(_without_markup(letter.title), _without_markup(letter.body), letter.kind)
        # A service that has failed may never recover, or may yet deliver on its own, so it is not used again.
        service, self._service = self._service or self._make_service(), None
        causes: list[str] = []
        attempt = threading.Thread(
            target=lambda: causes.append(self._attempt(service, letter)), name="omd-send", daemon=True
        )
        attempt.start()
        attempt.join(max(ANSWER_SECONDS, service.socket_read_timeout) + 1)
        if not causes:
            self._stuck.append(attempt)
            return "the server did not finish its answer"
        self._service = None if causes[0] else service
        return causes[0]

    def _make_service(self) -> Any:
        # With a deadline, Apprise sends from a pool that all URLs share, and that Python's exit waits for.
        # A redirect would turn the POST into a GET without its body, and pass for a delivery.
        asset = self._apprise.AppriseAsset(
            app_id="omd-stream", async_mode=False, service_timeout=0, http_redirects=False
        )
        instantiate = self._apprise.Apprise.instantiate
        service = instantiate(self._url, asset) or instantiate(_webhook(self._url), asset)
        if not service:
            return None
        service.request_rate_per_sec = 0  # The outbox limits the rate, and a pause would hold up a stop.
        if "rto=" not in self._url:
            service.socket_read_timeout = ANSWER_SECONDS
        if _scheme(self._url).startswith("mailto") and "cto=" not in self._url:
            service.socket_connect_timeout = ANSWER_SECONDS  # For mail, it covers each answer too.
        if _scheme(self._url).startswith("mqtt"):
            _prepare_mqtt(service, self._url)
        return service

    def _attempt(self, service: Any, letter: Letter) -> str:
        follows = service.redirects
        try:
            while not self._apprise.Apprise(service, asset=service.asset).notify(
                letter.body, letter.title, letter.kind, body_format="text"
            ):
                complaint = _COMPLAINTS.take()
                status = "".join(re.findall(r"error=(\d{3})\b", complaint)[:1])
                if service.redirects or status not in _REDIRECTS_WITH_BODY:
                    _hang_up(service, self._url)
                    return _cause(complaint, status)
                service.redirects = True
        except Exception as error:  # Each service has its own, whose words may quote the URL.
            return type(error).__name__
        service.redirects = follows
        return ""


def _scheme(url: str) -> str:
    return url.partition("://")[0][:20].lower()


def _prepare_mqtt(service: Any, url: str) -> None:
    def stop_waiting_if_refused(
        _client: object, _data: object, _flags: object, reason: Any, *_: object
    ) -> None:
        if reason.is_failure:
            service.socket_read_timeout = 0

    service.client.on_connect = stop_waiting_if_refused
    if "qos=" not in url:
        service.qos = 1  # With 0, a message that the broker refuses passes for sent.


def _hang_up(service: Any, url: str) -> None:
    """An MQTT client would go on trying to deliver what we are about to send again."""
    if _scheme(url).startswith("mqtt"):
        service.client.disconnect()
        service.client.loop_stop()


def _cause(complaint: str, status: str) -> str:
    if status.startswith("3"):
        return f"the server redirects with status {status}, which would lose the text; give the new address"
    if status:
        return f"the server answered with status {status}"
    unreachable = re.search(r"(?i)connection|socket", complaint)
    return "the server could not be reached, or refused" if unreachable else "it was not accepted"


def _without_markup(text: str) -> str:
    """Chats differ in how they escape, but none reads these characters' full-width forms as markup."""
    return _MARKUP.sub(lambda mark: chr(ord(mark[0]) + _TO_FULL_WIDTH), text)


def _expanded(url: str, number: int) -> str:
    def value(match: re.Match[str]) -> str:
        name, before_host = match.groups()
        if not (secret := os.environ.get(name)):
            raise ValueError(f"notification URL {number} needs the environment variable {name}: set it")
        # A password may hold characters that mean something in a URL.
        return f"{quote(secret, safe='')}@" if before_host else secret

    return _VARIABLE.sub(value, url).strip()


def _webhook(url: str) -> str:
    """An http address that no service claims gets JSON. Apprise passes on parameters that have a dash."""
    return re.sub(r"([?&])", r"\1-", "json" + url[4:]) if url.startswith(("http://", "https://")) else url
