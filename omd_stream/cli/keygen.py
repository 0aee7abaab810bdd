"""`omd-stream keygen`, and the flags that use its keys."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from omd_stream.common.text import printable

SecretKey = Annotated[str | None, Option(metavar="FILE", help="This end's secret CURVE key, from keygen.")]
ServerKeys = Annotated[
    list[str] | None,
    Option("--server-key", metavar="FILE", help="The publisher's public key; once, or once per endpoint."),
]
Clients = Annotated[
    list[str] | None,
    Option(
        "--client", metavar="FILE", help="A subscriber's public key, or a folder of them. Repeat for more."
    ),
]
Insecure = Annotated[bool | None, Option("--insecure", help="Allow publishing beyond loopback with no keys.")]


def keygen(
    name: Annotated[Path, Argument(metavar="[NAME]", help="The files' path, without suffix.")] = Path("omd"),
) -> None:
    """Make a CURVE key pair, for a publisher or a subscriber."""
    from omd_stream.wire import access

    public, secret = access.generate(name / "omd" if name.is_dir() else name)
    print(f"public key: {printable(public)} (give it to the other end)")
    print(f"secret key: {printable(secret)} (keep it on this machine)")
