"""Groups of flags that several commands share, each declared once."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, fields, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from omd_stream.cli import keygen, logs, options

if TYPE_CHECKING:
    from omd_stream.config.settings import Config
    from omd_stream.stream.shaft.rpm import Rpm


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each field of a dataclass parameter as a flag, and hand the command the dataclass."""
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(groups[name]).parameters.values()
        else:
            flat.append(parameter)

    @functools.wraps(command)
    def gather(**flags: Any) -> None:
        made = {
            name: group(**{field.name: flags.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**made, **flags)

    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat]
    gather.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    gather.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return gather


def config_and_sources(
    arguments: Sequence[str] | None, config: Path | None, sources: Sequence[str] | None
) -> tuple[Path | None, list[str]]:
    """Sort the arguments in with what `--config` and `--source` gave, so that either form serves."""
    from omd_stream.config.loading import is_config

    configs, found = [config] if config else [], []
    for argument in arguments or ():
        # Beside --source, a lone argument can only be the config.
        if is_config(argument) or (sources and not configs and len(arguments or ()) == 1):
            configs.append(Path(argument))
        else:
            found.append(argument)
    if len(configs) > 1:
        raise ValueError(f"give one config, not {' and '.join(map(str, configs))}")
    return configs[0] if configs else None, [*found, *(sources or ())]


@dataclass
class Input:
    """The config, and where samples come from."""

    arguments: Annotated[
        list[str] | None,
        Argument(metavar="[CONFIG.toml] [SOURCE]", help="Either or both. Flags override a config."),
    ] = None
    config: options.ConfigFile = None
    source: options.Source = None
    rate: options.Rate = None
    channels: options.ChannelCount = None
    select: options.Select = None
    format: options.Format = None
    scale: options.Scale = None
    units: options.Units = None
    names: options.Names = None
    baud: options.Baud = None
    duration: options.Duration = None
    json_logs: options.JsonLogs = None

    def load(self) -> "Config":
        """The config with these flags put in. From here on, the log has the form that it asks for."""
        from omd_stream.config.loading import load_config, override

        path, sources = config_and_sources(self.arguments, self.config, [self.source] if self.source else [])
        if len(sources) > 1:
            raise ValueError(f"give one source, not {' and '.join(sources)}; 'analyze' takes many files")
        config = load_config(path)
        override(config, duration=self.duration)
        override(config.log, json=self.json_logs)
        override(config.source, name=sources[0] if sources else None, rate=self.rate, format=self.format)
        override(config.source, channels=self.channels, select=self.select, names=self.names)
        override(config.source, scale=self.scale, units=self.units, baud=self.baud)
        logs.configure(config.log.json)
        return config


@dataclass
class Shaft:
    """What the channels watch: one thing or many, and a shaft's speed with the multiples of it to follow."""

    shared: Annotated[
        bool | None, Option("--shared", help="Find one set of modes for all channels, which watch one thing.")
    ] = None
    orders: Annotated[
        list[float] | None,
        Option(
            "--order", metavar="MULTIPLE", help="Follow this multiple of the shaft's rate. Repeat for more."
        ),
    ] = None
    rpm: Annotated[
        str | None,
        Option("--rpm", metavar="RPM", help="The shaft's speed, for orders and bearings: 1750, or 900:1800."),
    ] = None
    tachometer: Annotated[
        str | None,
        Option(
            metavar="CHANNEL[:PULSES]", help="In place of --rpm: the pulses' channel, and how many a turn."
        ),
    ] = None
    speed_channel: Annotated[
        str | None,
        Option(
            metavar="CHANNEL[:SCALE]", help="In place of --rpm: the speed's channel, and the rpm of one unit."
        ),
    ] = None

    def apply(self, config: "Config") -> None:
        from msgspec.structs import replace

        from omd_stream.config.loading import override

        speed = self._speed()
        override(config.engine, orders=self.orders, shared=self.shared)
        if speed is not None:
            if config.engine.orders or config.engine.rpm or not config.rules.bearing:
                config.engine.rpm = speed
            config.rules.bearing = [replace(rule, rpm=speed) for rule in config.rules.bearing]

    def _speed(self) -> "Rpm | None":
        from omd_stream.stream.shaft.rpm import SpeedChannel, Tachometer, checked_rpm

        flags = {"--rpm": self.rpm, "--tachometer": self.tachometer, "--speed-channel": self.speed_channel}
        if len(given := [flag for flag, value in flags.items() if value is not None]) > 1:
            raise ValueError(f"give {given[0]} or {given[1]}, not both")
        if self.rpm is not None:
            match _numbers(self.rpm):
                case [nominal]:
                    return checked_rpm(nominal)
                case [low, high]:
                    return checked_rpm((low, high))
            raise ValueError(f"--rpm {self.rpm!r} is no speed: write it like 1750, or 900:1800 for a range")
        if self.tachometer is not None:
            match _numbers(self.tachometer):
                case [channel, *pulses] if channel.is_integer() and len(pulses) <= 1:
                    return Tachometer(int(channel), *pulses)
            raise ValueError(
                f"--tachometer {self.tachometer!r} is not CHANNEL[:PULSES]: "
                "write 1:2 for two pulses a turn on channel 1, counted from 0"
            )
        if self.speed_channel is not None:
            match _numbers(self.speed_channel):
                case [channel, *scale] if channel.is_integer() and len(scale) <= 1:
                    return SpeedChannel(int(channel), *scale)
            raise ValueError(
                f"--speed-channel {self.speed_channel!r} is not CHANNEL[:SCALE]: "
                "write 1:60 for a speed in Hz on channel 1, counted from 0"
            )
        return None


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(":")]
    except ValueError:
        return []


@dataclass
class Access:
    """Who may listen to what is published."""

    secret_key: keygen.SecretKey = None
    clients: keygen.Clients = None
    insecure: keygen.Insecure = None

    def flags(self) -> dict[str, Any]:
        return asdict(self)
