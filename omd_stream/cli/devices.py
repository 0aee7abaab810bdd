"""`omd-stream devices`."""


def devices() -> None:
    """List the sound devices. Use one by index or name: --source mic:NAME, or --output speaker:NAME."""
    from rich.console import Console

    from omd_stream.cli.tables import plain_table
    from omd_stream.sources import portaudio

    sounddevice = portaudio.load()
    rows = [
        (
            device["index"],
            device["name"],
            device["max_input_channels"],
            device["max_output_channels"],
            f"{device['default_samplerate']:g}",
            ", ".join(
                way for way in ("input", "output") if sounddevice.default.device[way] == device["index"]
            ),
        )
        for device in sounddevice.query_devices()
    ]
    if rows:
        columns = ("index", "name", "inputs", "outputs", "rate, Hz", "default")
        Console().print(plain_table(columns, rows, left=("name", "default")))
    else:
        print("No sound devices found. Plug one in, or try --source demo.")
