"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option


def parse_window(text: str) -> int | str:
    try:
        return "auto" if text.lower() == "auto" else int(text)
    except ValueError:
        raise BadParameter(f"{text!r} is no length: write a count of samples, like 4096, or auto") from None


ConfigFile = Annotated[
    Path | None,
    Option("--config", metavar="CONFIG.toml", help="A config, which may also be an argument."),
]
Source = Annotated[
    str | None,
    Option(
        "--source",
        "-s",
        metavar="SOURCE",
        help="demo (the default), mic, mic:NAME, a file, a named pipe, - for standard input, zmq:ENDPOINT, "
        "zmq-pull:ENDPOINT, serial:PORT, ni:Dev1/ai0:3 or python:MODULE:FACTORY.",
    ),
]
Bands = Annotated[
    list[str] | None, Option("--band", "-b", metavar="LOW:HIGH", help="A band in Hz. Repeat for more.")
]
Window = Annotated[
    str | None,
    Option(
        metavar="N|auto",
        parser=parse_window,
        help="Samples per window, or auto to suit the signal.  "
        "[default: auto for found modes with no rules; else 4096, or more if a band or an order needs it]",
    ),
]
Hop = Annotated[int | None, Option(metavar="N", help="Samples per frame.  [default: 256]")]
Latency = Annotated[
    int | None, Option(metavar="N", help="Delay in samples; less costs accuracy.  [default: half a window]")
]
Basis = Annotated[str | None, Option(metavar="NAME", help="slepian (the default), or the paper's fourier.")]
Rate = Annotated[
    float | None,
    Option(metavar="HZ", help="The sample rate: asked of a device, or stated for a file or pipe."),
]
ChannelCount = Annotated[
    int | None, Option("--channels", metavar="N", help="How many channels the source has.")
]
Select = Annotated[
    list[str] | None,
    Option(
        "--channel", "-c", metavar="NAME", help="Use this channel, by name or index from 0. Repeat for more."
    ),
]
Format = Annotated[
    str | None,
    Option(
        "--format",
        metavar="TYPE",
        help="What a pipe, socket or raw file holds: wav, text, int16, float32, ...",
    ),
]
Scale = Annotated[
    list[float] | None, Option(metavar="FACTOR", help="Multiply samples by this; once, or once per channel.")
]
Units = Annotated[
    list[str] | None, Option("--unit", metavar="UNIT", help="The scaled unit; once, or once per channel.")
]
Names = Annotated[list[str] | None, Option("--name", metavar="NAME", help="Rename the channels, in order.")]
Baud = Annotated[int | None, Option(metavar="N", help="A serial line's speed.  [default: 115200]")]
MaxModes = Annotated[
    int | None, Option(metavar="N", help="Keep at most this many found modes, the strongest.  [default: 32]")
]
Sensitivity = Annotated[
    float | None, Option(metavar="FACTOR", help="Above 1 finds weaker modes, and more noise.  [default: 1]")
]
JsonLogs = Annotated[bool | None, Option("--json-logs", help="Write the log as lines of JSON.")]
Duration = Annotated[float | None, Option(metavar="SECONDS", help="Stop after this much signal.")]
Endpoints = Annotated[
    list[str] | None, Argument(metavar="[ENDPOINT]...", help="Publishers.  [default: tcp://127.0.0.1:5556]")
]


def parse_band(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise ValueError(f"band {text!r} is not LOW:HIGH in Hz; write it like 49.5:50.5") from None
    return low, high


def parse_bands(texts: list[str] | None) -> list[tuple[float, float]] | None:
    return [parse_band(text) for text in texts] if texts else None
