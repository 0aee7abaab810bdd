"""Analog inputs of a National Instruments device, through NI-DAQmx."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from omd_stream.common import checks
from omd_stream.common.arrays import Floats
from omd_stream.common.extras import require
from omd_stream.sources.source import Source, SourceSettings, required_rate

_READS_PER_SECOND = 20
_BUFFER_SECONDS = 2
# The driver's buffer, or the device's own, was overwritten before it was read.
_OVERFLOWS = (-200279, -200361)
_TERMINALS = ("default", "rse", "nrse", "diff", "pseudo_diff")


class NiDaq(Source):
    live = reopens = True

    def __init__(self, settings: SourceSettings, inputs: str) -> None:
        if not inputs:
            raise ValueError("name the device and its inputs, as in ni:Dev1/ai0:3")
        rate = required_rate(settings, "NI-DAQmx inputs")
        self._nidaqmx = require("nidaqmx", "daq", "an NI-DAQmx source")
        self._inputs, self._timeout = inputs, settings.timeout
        self._closing = threading.Lock()
        with self._explained():
            self._task = self._nidaqmx.Task()
            try:
                self._configure(settings, rate)
            except BaseException:
                self.close()
                raise

    def _configure(self, settings: SourceSettings, rate: float) -> None:
        constants, channels, timing = self._nidaqmx.constants, self._task.ai_channels, self._task.timing
        terminal = checks.choice("source.terminal", settings.terminal, _TERMINALS)
        low, high = settings.range
        if not low < high:
            raise ValueError(f"source.range must be [lowest, highest], not {list(settings.range)}")
        wiring = {
            "terminal_config": constants.TerminalConfiguration[terminal.upper()],
            "min_val": low,
            "max_val": high,
        }
        if settings.sensitivity is None:
            channels.add_ai_voltage_chan(self._inputs, **wiring)
        else:
            sensitivity = checks.positive("source.sensitivity", settings.sensitivity)
            channels.add_ai_accel_chan(self._inputs, sensitivity=sensitivity, **wiring)
        timing.cfg_samp_clk_timing(
            rate,
            sample_mode=constants.AcquisitionType.CONTINUOUS,
            samps_per_chan=max(1000, round(_BUFFER_SECONDS * rate)),
        )
        self._task.control(constants.TaskMode.TASK_VERIFY)
        self.sample_rate = float(timing.samp_clk_rate)  # The device takes the nearest rate that it has.
        self.names = list(self._task.channel_names)
        self.units = ["V" if settings.sensitivity is None else "g"] * len(self.names)

    def blocks(self) -> Iterator[Floats | int]:
        length = max(1, round(self.sample_rate / _READS_PER_SECOND))
        readers = require("nidaqmx.stream_readers", "daq", "an NI-DAQmx source")
        with self._explained():
            reader = readers.AnalogMultiChannelReader(self._task.in_stream)
            self._task.start()
            while not self._closing.locked():
                block = np.empty((len(self.names), length))
                try:
                    count = reader.read_many_sample(block, length, self._timeout + length / self.sample_rate)
                except self._nidaqmx.DaqError as error:
                    if error.error_code not in _OVERFLOWS:
                        raise
                    self._task.stop()
                    self._task.start()
                    yield 0
                else:
                    yield block[:, :count].T

    def close(self) -> None:
        if self._closing.acquire(
            blocking=False
        ):  # Held for good, since a task warns when it is closed twice.
            self._task.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        errors = self._nidaqmx.errors
        try:
            yield
        except errors.DaqNotFoundError:
            raise OSError(
                "the NI-DAQmx driver is not installed: run 'python -m nidaqmx installdriver'"
            ) from None
        except errors.Error as error:
            raise OSError(f"NI-DAQmx, on {self._inputs}: {' '.join(str(error).split())}") from None
