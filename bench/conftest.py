"""Speeds are compared within one run, in turns, so that a change in the machine's load hits all alike."""

import math
import time

import pytest

_figures = []


@pytest.fixture
def race(benchmark):
    """Time callables in turns; return each one's best seconds. The first goes into the benchmark table."""

    def run(**contenders):
        best = dict.fromkeys(contenders, math.inf)
        deadline, rounds = time.perf_counter() + 5, 0
        while rounds < 4 or time.perf_counter() < deadline:
            rounds += 1
            for name, contender in contenders.items():
                for _ in range(2):  # The first call refills the processor's caches.
                    began = time.perf_counter()
                    contender()
                    best[name] = min(best[name], time.perf_counter() - began)
        if benchmark.stats is None:
            benchmark.pedantic(next(iter(contenders.values())), rounds=min(rounds, 50))
        return best

    return run


@pytest.fixture
def report():
    """Put a figure in the summary; one that misses its target fails the benchmark."""
    missed = []

    def add(name, value, unit="", least=None, most=None):
        target = (
            f"at least {least:g}" if least is not None else f"at most {most:g}" if most is not None else ""
        )
        met = (least is None or value >= least) and (most is None or value <= most)
        line = f"{name:<72} {value:>10.4g} {unit:<5} {target}{'' if met else '  MISSED'}"
        _figures.append(line.rstrip())
        if not met:
            missed.append(line)

    yield add
    assert not missed


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures")
    for line in _figures:
        terminalreporter.line(line)
