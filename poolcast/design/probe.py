"""How a planner studies a channel. It draws its own keys, so it never sees the noise of a real run."""

from collections.abc import Hashable
from typing import Protocol

import numpy as np

from poolcast.arrays import Flags, Floats, Ints, Llrs
from poolcast.vector.counter import derive_key


class ChannelProbe(Hashable, Protocol):
    """Units of ``bits`` coded bits each, starting at the rising air positions ``starts``."""

    def lost(self, key: int, starts: Ints) -> Flags:
        """Which units never arrive."""

    def sample(self, key: int, starts: Ints, bits: int) -> Llrs:
        """``int8[units, bits]``: what a receiver gets for all-zero units; zeros where one is lost."""

    def information(self, key: int, starts: Ints, bits: int) -> Floats:
        """The information per coded bit in each unit, from 0 to 1, far faster than from ``sample``."""


def mean_information(channel: ChannelProbe) -> float:
    """Information per coded bit over a long time. Its inverse is the Shannon limit for that modulation."""
    starts = np.arange(4096) * 12_288
    return float(np.mean([channel.information(derive_key("mean", run), starts, 1536) for run in range(64)]))
