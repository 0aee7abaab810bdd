"""`omd-stream filter`."""

import threading
from typing import Annotated

from typer import Option

from omd_stream.cli import options
from omd_stream.cli.flag_groups import Access, Input, with_groups


@with_groups
def filter(
    *,
    given: Input,
    output: Annotated[
        str | None,
        Option(
            "--output",
            "-o",
            metavar="OUTPUT",
            help="speaker (the default), speaker:NAME, a file, - for standard output, or zmq:ENDPOINT.",
        ),
    ] = None,
    keep: Annotated[
        list[str] | None,
        Option(metavar="LOW:HIGH", help="Pass only this band, in Hz; HIGH may be inf. Repeat for more."),
    ] = None,
    remove: Annotated[
        list[str] | None, Option(metavar="LOW:HIGH", help="Take out this band. Repeat for more.")
    ] = None,
    hum: Annotated[
        list[str] | None,
        Option(metavar="HZ", help="Take out hum of this frequency; auto tells 50 from 60. Repeat for more."),
    ] = None,
    harmonics: Annotated[
        str | None,
        Option(
            metavar="N", help="How many multiples of the hum, counting itself.  [default: auto, all it has]"
        ),
    ] = None,
    shared: Annotated[
        bool | None, Option("--shared", help="Track the hum once for all channels, which is far faster.")
    ] = None,
    whistle: Annotated[
        bool | None, Option("--whistle", help="Take out lasting tones, whatever their frequency.")
    ] = None,
    denoise: Annotated[
        bool | None, Option("--denoise", help="Turn down steady hiss and rumble. For speech, not for music.")
    ] = None,
    latency: Annotated[
        int | None,
        Option(
            metavar="N",
            help="The whole delay in samples.  [default: the least if live, else what cleans best]",
        ),
    ] = None,
    follow: Annotated[
        bool | None, Option("--follow", help="Act only on the modes found in the bands, as they drift.")
    ] = None,
    max_modes: options.MaxModes = None,
    sensitivity: options.Sensitivity = None,
    window: Annotated[
        int | None,
        Option(metavar="N", help="Samples per window; the delay is half.  [default: what suits the bands]"),
    ] = None,
    hop: Annotated[
        int | None, Option(metavar="N", help="Samples per step of --follow.  [default: window / 16]")
    ] = None,
    output_format: Annotated[
        str | None,
        Option(metavar="TYPE", help="wav, flac, csv or float32.  [default: by the file's name, or wav]"),
    ] = None,
    buffer: Annotated[
        float | None,
        Option(metavar="SECONDS", help="What is queued for the speaker at first.  [default: 0.02]"),
    ] = None,
    lossless: Annotated[
        bool | None, Option("--lossless", help="Do not pace the source; with zmq:, wait for a subscriber.")
    ] = None,
    access: Access,
) -> None:
    """Take out hum, whistles and noise, or keep or remove bands, live or from a file."""
    from omd_stream.config.loading import override
    from omd_stream.daemon.signals import stop_on_signals

    config = given.load()
    override(config.filter, keep=options.parse_bands(keep), remove=options.parse_bands(remove))
    override(config.filter, hum=_parse_hum(hum), harmonics=_parse_harmonics(harmonics), shared=shared)
    override(config.filter, whistle=whistle, denoise=denoise)
    override(config.filter, latency=latency, window=window, hop=hop)
    override(config.filter, follow=follow, max_modes=max_modes, sensitivity=sensitivity)
    override(config.output, name=output, format=output_format, buffer=buffer, lossless=lossless)
    override(config.output, **access.flags())
    aims = config.filter
    if not (aims.keep or aims.remove or aims.whistle or aims.denoise or aims.hum is not None):
        raise ValueError(
            "say what to filter: give --hum HZ, --whistle, --denoise, --keep LOW:HIGH or --remove LOW:HIGH"
        )

    started = threading.Event()
    with stop_on_signals(started) as stop:
        from omd_stream.daemon.filter_service import FilterService

        with FilterService(config, stop) as service:
            started.set()
            service.run()


def _parse_hum(texts: list[str] | None) -> list[float] | str | None:
    if not texts or texts == ["auto"]:
        return "auto" if texts else None
    given = ",".join(texts)
    try:
        return [float(text) for text in given.split(",")]
    except ValueError:
        raise ValueError(
            f"--hum takes frequencies in Hz, such as 50 or 60, or auto alone, not {given!r}"
        ) from None


def _parse_harmonics(text: str | None) -> int | str | None:
    if text is None or text == "auto":
        return text
    try:
        return int(text)
    except ValueError:
        raise ValueError(f"--harmonics takes a whole number, such as 10, or auto, not {text!r}") from None
