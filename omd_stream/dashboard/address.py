"""Where the page is served, and which requests it answers."""

import errno
import logging
import socket
from typing import NamedTuple
from urllib.parse import urlsplit

from omd_stream.common.hosts import as_ip, is_loopback

log = logging.getLogger(__name__)

DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 5006


class Address(NamedTuple):
    host: str = DEFAULT_HOST
    port: int = DEFAULT_PORT
    insecure: bool = False

    def listen(self) -> socket.socket:
        if not is_loopback(self.host):
            if not self.insecure:
                raise ValueError(
                    f"serving on {self.host} would show the signal to anyone on the network. Keep to "
                    "127.0.0.1 and use an SSH tunnel (see docs/dashboard.md), or accept it with --insecure"
                )
            log.warning("anyone who can reach the page sees the signal, and nothing is encrypted")
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            listener = socket.create_server((self.host, self.port), family=family)
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise OSError(
                    f"the dashboard's port {self.port} is already in use: choose another, or 0 for a free one"
                ) from None
            raise OSError(f"cannot serve on {self.host}, port {self.port}: {error.strerror}") from None
        listener.setblocking(False)
        return listener

    def is_own(self, authority: str) -> bool:
        """Whether a request's Host header means us. Another site's name may be pointed at our address."""
        try:
            name = urlsplit(f"//{authority}").hostname or ""
        except ValueError:
            return False
        if is_loopback(name) or is_loopback(self.host):
            return is_loopback(name)
        machine = socket.gethostname().lower()
        return name in (self.host.lower(), machine, f"{machine}.local") or as_ip(name) is not None

    def url(self, port: int) -> str:
        ip = as_ip(self.host)
        host = socket.gethostname() if ip and ip.is_unspecified else self.host
        return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def announce(url: str) -> None:
    log.info("serving the dashboard at %s", url, extra={"fields": {"url": url}})
