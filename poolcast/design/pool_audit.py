"""A check on trial receivers: the real decoder, on the very fades that they met."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from poolcast.arrays import Bytes, Floats, Ints
from poolcast.codes.pool.decoder import PoolDecoder
from poolcast.codes.pool.encoder import encode_pool
from poolcast.codes.pool.graph import PoolGraph
from poolcast.codes.pool.layout import Layout
from poolcast.codes.soft import signs_of
from poolcast.design.pool_trials import Trials
from poolcast.design.probe import trial_word
from poolcast.wire.datagrams import Datagrams, whole_soft_units

_BATCH_BITS = 1 << 22
_STEP = 0.02  # of what the trial receiver needed
_AUDITED_FRAMES = 1000
# On the same fades, the real decoder takes about 2% more subframes than a trial receiver does, and seldom 4%.
_REAL_OVER_TRIAL = 1.03
# Spread frames leave the pool little to do, so the error is a share of the whole broadcast.
_SPREAD_ALLOWANCE = 0.005


class Allowance(NamedTuple):
    """Turns the subframes that trial receivers need into those that real ones do."""

    ratio: float
    extra: float

    def __call__(self, needed: Floats | float) -> Floats:
        return np.asarray(self.ratio * needed + self.extra)


def frames_worth(layout: Layout, frames: int) -> float:
    """The air time of the frames, in subframes."""
    return frames * layout.frame_columns / layout.increment_columns


def allowance(trials: Trials, graph: PoolGraph, needed: Floats, iterations: int) -> Allowance:
    """The usual one, unless real receivers clearly take more than that."""
    layout, worth, pool = trials.layout, frames_worth(trials.layout, trials.frames), graph.degree.size
    usual = (
        Allowance(1 + _SPREAD_ALLOWANCE, _SPREAD_ALLOWANCE * worth) if layout.spread else Allowance(_REAL_OVER_TRIAL, 0)
    )
    expected = needed[: -(-_AUDITED_FRAMES // trials.frames)][:32]
    if not 0 < expected.sum() < expected.size * pool:
        return usual
    real = real_needs(trials, graph, usual(expected).astype(np.int64), iterations)
    # Luck is measured against the whole broadcast, of which the pool may be a very small part.
    luck = worth * np.sqrt(expected.size / trials.frames) * (0.25 if layout.spread else 1)
    excess = np.where(real < 0, 2 * pool, real).sum() - usual(expected).sum()
    if excess <= 1.5 * luck:
        return usual
    return usual._replace(ratio=usual.ratio + excess / expected.sum())


def real_needs(trials: Trials, graph: PoolGraph, expected: Ints, iterations: int) -> Ints:
    """The subframes that the first trial receivers really take, from ``expected`` up; −1 if all are too few."""
    layout, bundle = trials.layout, trials.layout.code.bundle
    frames, pool = encode_pool(layout, graph, trial_word(layout.code, trials.key).repeat(trials.frames, axis=0))
    needed = np.full(expected.size, -1)
    for trial, least in enumerate(expected.tolist()):
        decoder, key = PoolDecoder(layout, graph, iterations), trials.keys[trial]
        for datagrams in _heard(trials, key, frames, 0, range(len(frames))):
            decoder.add_frames(datagrams)
        done = 0
        for stop in [*range(least // bundle, len(pool), 1 + int(_STEP * least / bundle)), len(pool)]:
            for datagrams in _heard(trials, key, pool, 8 * frames.size, range(done, stop)):
                decoder.add_subframes(datagrams)
            decoder.work(everything=True)
            if (~decoder.decoded).sum() <= layout.code.spare_frames(trials.frames):
                needed[trial] = stop * bundle
                break
            done = stop
    return needed


def _heard(trials: Trials, key: int, units: Bytes, position: int, wanted: range) -> Iterator[Datagrams]:
    bits = 8 * units.shape[1]
    for start in wanted[:: max(1, _BATCH_BITS // bits)]:
        indices = np.arange(start, min(start + max(1, _BATCH_BITS // bits), wanted.stop))
        yield whole_soft_units(
            indices, trials.channel.sample(key, position + indices * bits, bits) * signs_of(units[indices])
        )
