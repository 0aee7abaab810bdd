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
        str | None, Option(metavar="HZ", help="Take out hum of this frequency; auto tells 50 from 60.")
    ] = None,
    harmonics: Annotated[
        int | None, Option(metavar="N", help="How many multiples of the hum, counting itself.  [default: 10]")
    ] = None,
    whistle: Annotated[
        bool | None, Option("--whistle", help="Take out lasting tones, whatever their frequency.")
    ] = None,
    latency: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Samples of delay for --hum and --whistle.  [default: 0 if live, else what cleans best]",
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
        float | None, Option(metavar="SECONDS", help="What is queued for the speaker.  [default: 0.02]")
    ] = None,
    lossless: Annotated[
        bool | None, Option("--lossless", help="Do not pace the source; with zmq:, wait for a subscriber.")
    ] = None,
    access: Access,
) -> None:
    """Take out hum and whistles, or keep or remove bands, live or from a file."""
    from omd_stream.config.loading import override
    from omd_stream.daemon.signals import stop_on_signals

    config = given.load()
    override(config.filter, keep=options.parse_bands(keep), remove=options.parse_bands(remove))
    override(config.filter, hum=_parse_hum(hum), harmonics=harmonics, whistle=whistle)
    override(config.filter, latency=latency, window=window, hop=hop)
    override(config.filter, follow=follow, max_modes=max_modes, sensitivity=sensitivity)
    override(config.output, name=output, format=output_format, buffer=buffer, lossless=lossless)
    override(config.output, **access.flags())
    if not (
        config.filter.keep or config.filter.remove or config.filter.whistle or config.filter.hum is not None
    ):
        raise ValueError("say what to filter: give --hum HZ, --whistle, --keep LOW:HIGH or --remove LOW:HIGH")

    started = threading.Event()
    with stop_on_signals(started) as stop:
        from omd_stream.daemon.filter_service import FilterService

        with FilterService(config, stop) as service:
            started.set()
            service.run()


def _parse_hum(text: str | None) -> float | str | None:
    if text is None or text == "auto":
        return text
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"--hum takes a frequency in Hz, such as 50 or 60, or auto, not {text!r}") from None
