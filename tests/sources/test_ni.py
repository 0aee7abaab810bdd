"""The real nidaqmx package, with only its calls into the driver replaced, under their real signatures."""

import time
from unittest.mock import create_autospec

import nidaqmx
import numpy as np
import pytest
from nidaqmx._library_interpreter import LibraryInterpreter
from nidaqmx.constants import AcquisitionType, ChannelType, TerminalConfiguration
from nidaqmx.error_codes import DAQmxErrors

from omd_stream.config.loading import load_config
from omd_stream.sources.opening import Channels, open_source
from tests import support
from tests.sources.taking import opened

pytestmark = pytest.mark.filterwarnings("error")

NAMES = [f"Dev1/ai{index}" for index in range(4)]


@pytest.fixture
def driver(monkeypatch):
    def read(_task, count, _timeout, _fill_mode, array):
        array[:] = np.arange(4)[:, None] + np.arange(count) / count
        return array, count

    driver = create_autospec(LibraryInterpreter, instance=True)
    driver.create_task.return_value = (object(), True)
    driver.get_task_attribute_string.return_value = ", ".join(NAMES)
    driver.get_read_attribute_string.return_value = ", ".join(NAMES)
    driver.get_read_attribute_uint32.return_value = len(NAMES)
    driver.get_chan_attribute_int32.return_value = ChannelType.ANALOG_INPUT.value
    driver.get_timing_attribute_double.return_value = 25000.0
    driver.read_analog_f64.side_effect = read
    monkeypatch.setattr(nidaqmx.utils, "_select_interpreter", lambda *_: driver)
    return driver


def test_the_shipped_config_acquires_continuously_at_the_rate_that_the_device_took(driver):
    settings = load_config(support.ROOT / "configs/ni-daq.toml").source
    source = open_source(settings)
    assert (source.sample_rate, source.names, source.units) == (25000, NAMES, ["V"] * 4)
    assert driver.create_ai_voltage_chan.call_args.args[1:6] == ("Dev1/ai0:3", "", -1, -5, 5)
    assert {25600, AcquisitionType.CONTINUOUS.value} <= set(driver.cfg_samp_clk_timing.call_args.args)
    driver.start_task.assert_not_called()
    block = Channels(source, settings).convert(next(source.blocks()))
    np.testing.assert_allclose(block, 10 * (np.arange(4) + np.arange(1250)[:, None] / 1250))
    source.close()
    source.close()
    driver.clear_task.assert_called_once()


@pytest.mark.parametrize(
    ("offered", "current", "amps"), [([], None, 0.004), ([0, 0.002], None, 0.002), ([0.002], 10, 0.01)]
)
def test_accelerometers_get_the_current_that_is_set_or_that_the_device_has(driver, offered, current, amps):
    driver.get_device_attribute_double_array.return_value = offered
    settings = {"rate": 1000, "sensitivity": 100, "terminal": "pseudo_diff", "current": current}
    with opened("ni:Dev1/ai0:3", **settings) as source:
        assert source.units == ["g"] * 4
    wiring = {100, amps, TerminalConfiguration.PSEUDO_DIFF.value}
    assert wiring <= set(driver.create_ai_accel_chan.call_args.args)


@pytest.mark.parametrize("code", [DAQmxErrors.SAMPLES_NO_LONGER_AVAILABLE, DAQmxErrors.INPUT_FIFO_OVERFLOW_2])
def test_an_overflow_is_a_gap_of_the_time_that_passed_and_the_task_restarts(driver, code):
    with opened("ni:Dev1/ai0:3", rate=1000) as source:
        read, items = driver.read_analog_f64.side_effect, source.blocks()
        began = time.monotonic()
        taken = len(next(items))
        time.sleep(0.1)
        driver.read_analog_f64.side_effect = nidaqmx.DaqReadError("", code, 0)
        lost = next(items)
        assert 0.1 * 25000 <= taken + lost <= taken + (time.monotonic() - began) * 25000
        driver.read_analog_f64.side_effect = read
        assert next(items).shape == (1250, 4)
    assert (driver.stop_task.call_count, driver.start_task.call_count) == (1, 2)


def test_other_errors_are_one_line_and_free_the_task(driver):
    error = nidaqmx.DaqError("No such\ndevice.", DAQmxErrors.INVALID_DEVICE_ID)
    driver.read_analog_f64.side_effect = error
    with opened("ni:Dev1/ai0:3", rate=1000) as source, pytest.raises(OSError, match="No such device"):
        next(source.blocks())
    driver.create_ai_voltage_chan.side_effect = error
    with pytest.raises(OSError, match="Dev9/ai0: No such device"):
        opened("ni:Dev9/ai0", rate=1000)
    assert driver.clear_task.call_count == 2


def test_without_the_driver(driver):
    driver.create_task.side_effect = nidaqmx.errors.DaqNotFoundError("not found")
    with pytest.raises(OSError, match="driver is not installed"):
        opened("ni:Dev1/ai0", rate=1000)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "--rate"),
        ({"rate": 1, "terminal": "x"}, "terminal"),
        ({"rate": 1, "range": (5, -5)}, "range"),
        ({"rate": 1, "sensitivity": 100, "current": 0.002}, "in mA, not A: write 2"),
        ({"rate": 1, "current": 2}, "sensitivity"),
    ],
)
def test_bad_settings(driver, settings, message):
    with pytest.raises(ValueError, match=message):
        opened("ni:Dev1/ai0", **settings)
