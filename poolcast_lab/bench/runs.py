"""Whole runs on the reference channel: sockets beside simulation and beside the bare decoder."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from poolcast.codes.nr.frames import NrFrames
from poolcast_lab.bench.rows import Row, best_seconds
from poolcast_lab.cli.runs import DEMO
from poolcast_lab.engine.children import usable_cores
from poolcast_lab.engine.launcher import run
from poolcast_lab.engine.outcome import Outcome
from poolcast_lab.engine.setup import Setup, prepare
from poolcast_lab.engine.simulator import simulate
from poolcast_lab.scenario.load import load
from poolcast_lab.scenario.tables import Scenario


def demo_with(*overrides: str) -> Setup:
    return prepare(load(Scenario, DEMO, overrides))


def on_sockets(setup: Setup) -> Outcome:
    with tempfile.TemporaryDirectory(prefix="poolcast-bench-") as folder:
        return run(setup, Path(folder))


def _delivered_mbps(outcome: Outcome) -> float:
    delivered = sum(report.delivered for report in outcome.receivers.values())
    return 8 * outcome.broadcaster.source_bytes * delivered / outcome.wall_s / 1e6


def _bare_decoder_mbps() -> float:
    """Base graph 1, Z = 384, all 46 rows and 10 full iterations, as the ``ldpc`` suite has it, on every core."""
    code = NrFrames(base_graph=1, lifting=384)
    noise = np.random.default_rng(0).integers(-12, 13, (64, code.columns * code.column_bits), np.int8)
    (seconds,) = best_seconds(lambda: code.decode(noise, 10))
    return usable_cores() * len(noise) * code.information_bits / seconds / 1e6


def rows() -> Iterator[Row]:
    setup = demo_with()
    simulate(demo_with("receivers.count=1"))  # compiles
    # They take turns, so that a slow spell of the host does not fall on one alone.
    turns = [
        (_delivered_mbps(on_sockets(setup)), _delivered_mbps(simulate(setup)), _bare_decoder_mbps()) for _ in range(3)
    ]
    sockets, simulated, bare = np.max(turns, axis=0).tolist()
    yield Row("run: 8 MB to 8 receivers, in all", sockets, "Mbit/s", "simulate", simulated)
    yield Row("run: 8 MB to 8 receivers, in all", sockets, "Mbit/s", "bare decoder, same cores", bare)
