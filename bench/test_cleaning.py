"""Real hum, noise and EEG, beside the usual tools. A score is the wanted over all that was left or harmed."""

import time

import mne
import noisereduce
import numpy as np
import pytest
from meegkit.dss import dss_line
from pystoi import stoi
from scipy import signal

import omd_stream as omd
from tests.filtering.runs import aligned
from tests.filtering.scenes import REAL_HUMS, best_notch_score, line_left, over_real_hum, recording, score
from tests.support import shared

FS = 16000
LIVE = {"hum": "auto", "harmonics": "auto", "latency": 0}


def cleaned(samples, fs=FS, **settings):
    return aligned(omd.Filter(fs, **settings), samples)


@pytest.mark.parametrize("sound", ["speech_m3436", "music_strings"])
def test_real_hum_beside_the_best_notch(report, sound):
    ours, notch = [], []
    for name, mains in REAL_HUMS.items():
        wanted, noisy = over_real_hum(sound, name)
        ours.append(score(cleaned(noisy, **LIVE), wanted, FS))
        notch.append(best_notch_score(noisy, wanted, mains))
        report(f"{sound} over {name}: the best notch {notch[-1]:.1f} dB, ours", ours[-1], "dB", notch[-1] - 1)
    report(f"{sound} over real hum: the mean", np.mean(ours), "dB", least=np.mean(notch))


@pytest.mark.parametrize("harmonics", ["auto", 40])
def test_harm_where_there_is_no_hum(report, harmonics):
    for name in "speech_m3436", "music_strings", "music_celesta", "music_song":
        sound = recording(name)[: 14 * FS]
        kept = score(cleaned(sound, **LIVE | {"harmonics": harmonics}), sound)
        report(f"{name} with no hum, harmonics={harmonics}", min(kept, 99), "dB", least=45)


def test_hum_and_noise_beside_noisereduce(report):
    """noisereduce sees the whole record, and gets the best of four settings for each."""
    rows = []
    for name in REAL_HUMS:
        wanted, noisy = over_real_hum("speech_m3436", name)
        ours = cleaned(noisy, **LIVE | {"denoise": True, "latency": FS // 20})
        settings = [{"stationary": steady, "prop_decrease": share} for steady in (0, 1) for share in (0.5, 1)]
        tries = [noisereduce.reduce_noise(noisy, FS, **setting) for setting in settings]
        peer = max(tries, key=lambda found: score(found, wanted, FS))
        rows.append([(score(y, wanted, FS), stoi(wanted[FS:], y[FS:], FS)) for y in (noisy, peer, ours)])
        report(
            f"denoise, {name}: noisereduce {rows[-1][1][0]:.1f} dB, ours",
            rows[-1][2][0],
            "dB",
            rows[-1][1][0],
        )
    for who, (ratio, clarity) in zip(
        ("the input", "noisereduce", "ours"), np.mean(rows, axis=0), strict=True
    ):
        report(f"denoise, the mean of {who}", ratio, "dB", least=14.5 if who == "ours" else None)
        report(f"denoise, the mean STOI of {who}", clarity)
    voice = recording("speech_m3436")
    report("denoise, clean speech", score(cleaned(voice, denoise=True), voice), "dB", least=28)


def test_share_of_a_core_for_denoise(race, report):
    cleaner, blocks = omd.Filter(48000, denoise=True), np.random.default_rng(0).standard_normal((200, 480))
    best = race(ours=lambda: [cleaner.process(block) for block in blocks])
    report("denoise: share of a core, 48 kHz in blocks of 480", 100 * best["ours"] / 2, "%", most=1)


def test_64_channels_of_eeg_beside_mne_and_meegkit(report):
    eeg, fs = np.load(shared("data/body/eeg.npz"))["mmi64_160Hz"].astype(float), 160
    contenders = {
        "ours, one channel": lambda: cleaned(eeg[:, :1], fs, hum=60),
        "ours, shared": lambda: cleaned(eeg, fs, hum=60, channels=64, shared=True),
        "MNE's notch": lambda: mne.filter.notch_filter(eeg.T, fs, 60, verbose=False).T,
        "meegkit's dss_line": lambda: dss_line(eeg, 60, fs, nfft=512)[0],
    }
    seconds = dict.fromkeys(contenders, np.inf)
    for name, contender in [*contenders.items()] * 2:
        began = time.process_time()
        found = contender()
        is_first, seconds[name] = seconds[name] == np.inf, min(seconds[name], time.process_time() - began)
        if is_first and found.shape == eeg.shape:
            limits = {"least": -1, "most": 1} if name.startswith("ours") else {}
            line = np.median(line_left(found, eeg, fs, 60))
            report(f"EEG, {name}: the median line over the floor", line, "dB", **limits)
            hertz, power = signal.welch(
                np.array([found - eeg, eeg])[:, 3 * fs : -3 * fs], fs, nperseg=4 * fs, axis=1
            )
            changed, given = power[:, np.abs(hertz - 60) > 2].sum(axis=(1, 2))
            report(
                f"EEG, {name}: the change 2 Hz or more from the line", 10 * np.log10(changed / given), "dB"
            )
    for name, taken in seconds.items():
        report(f"EEG, {name}: CPU for a minute", taken, "s")
    report(
        "EEG: 64 channels, as slow as one",
        seconds["ours, shared"] / seconds["ours, one channel"],
        "x",
        most=4,
    )


def test_a_line_that_steps_beside_mne(report):
    eeg, fs = np.load(shared("data/body/eeg.npz"))["obci_a_250Hz"].astype(float), 250
    peer = line_left(mne.filter.notch_filter(eeg, fs, 60, verbose=False), eeg, fs, 60)
    report("OpenBCI: the line over the floor", line_left(eeg, eeg, fs, 60), "dB")
    report(
        "OpenBCI: what we leave, at most MNE's",
        line_left(cleaned(eeg, fs, hum=60), eeg, fs, 60),
        "dB",
        most=peer,
    )
