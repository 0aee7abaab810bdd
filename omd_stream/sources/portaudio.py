"""Loading PortAudio and choosing a device."""

from typing import Any


def load() -> Any:
    try:
        import sounddevice
    except OSError as error:
        raise OSError(
            f"sound devices need the PortAudio library ({error}). Install it: "
            "'sudo apt install libportaudio2' on Debian or Ubuntu, 'sudo dnf install portaudio' on Fedora"
        ) from None
    return sounddevice


def find_device(query: str, direction: str) -> dict[str, Any]:
    """The "input" or "output" device with this index or part of a name; the default one for ""."""
    sounddevice = load()
    devices = [device for device in sounddevice.query_devices() if device[f"max_{direction}_channels"]]
    if not query:
        default = sounddevice.default.device[direction]
        matches = [device for device in devices if device["index"] == default]
    elif query.isdecimal():
        matches = [device for device in devices if device["index"] == int(query)]
    else:
        matches = [device for device in devices if query.casefold() == device["name"].casefold()][:1]
        matches = matches or [device for device in devices if query.casefold() in device["name"].casefold()]
    if len(matches) == 1:
        return matches[0]
    known = ", ".join(f"{device['index']}: {device['name']}" for device in matches or devices) or "none"
    if matches:
        raise ValueError(f"several {direction} devices match {query!r} ({known}): give an index")
    missing = (
        f"no {direction} device matches {query!r}" if query else f"there is no default {direction} device"
    )
    raise ValueError(f"{missing} (found: {known}); 'omd-stream devices' lists them")
