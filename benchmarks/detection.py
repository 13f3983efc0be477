"""Band-pass and detection in 1 ms blocks, against ezmsg and SciPy on the same signal in the same run."""

import time
from collections.abc import Callable

import numpy as np
from scipy import signal

from hardware_adapters.stream import Block, Channel, StreamInfo
from rtservice.montage import montage_for
from rtservice.signal.settings import SpikeSettings
from rtservice.signal.spike_path import SpikePath
from rtservice.signal.spikes import Template, Window, WireModel

RATE_HZ, BLOCK_SAMPLES, BLOCKS = 30_000, 30, 1000
NOISE_COUNTS, SPIKE_COUNTS, FIRING_HZ, MICROVOLTS_PER_COUNT = 56, 300, 5, 0.25
THRESHOLD_COUNTS = -100  # four SDs of the filtered noise, as for the spike path
SECTIONS = signal.butter(2, (300, 3000), "band", fs=RATE_HZ, output="sos")
Step = Callable[[int], object]
"""Processes the block of that number."""


def spike_counts() -> np.ndarray:
    window = Window.at(RATE_HZ)
    ms = (np.arange(window.width) - window.before) * 1000 / RATE_HZ
    return SPIKE_COUNTS * (0.3 * np.exp(-(((ms - 0.6) / 0.35) ** 2)) - np.exp(-((ms / 0.17) ** 2)))


def one_second(channels: int) -> np.ndarray:
    """[blocks, samples, channels] of noise, with a unit on each wire."""
    rng, spike = np.random.default_rng(0), spike_counts()
    counts = rng.normal(0, NOISE_COUNTS, (RATE_HZ, channels))
    for channel in range(channels):
        for start in rng.integers(0, RATE_HZ - len(spike), FIRING_HZ):
            counts[start : start + len(spike), channel] += spike
    return counts.astype(np.int16).reshape(BLOCKS, BLOCK_SAMPLES, channels)


def rtservice_step(blocks: np.ndarray, templates: bool) -> Step:
    info = StreamInfo(
        RATE_HZ, tuple(Channel(f"chan{n + 1}", MICROVOLTS_PER_COUNT) for n in range(blocks.shape[2]))
    )
    path = SpikePath(info, montage_for(info.names, None), SpikeSettings())
    waveform_uv = np.roll(signal.sosfilt(SECTIONS, spike_counts()) * MICROVOLTS_PER_COUNT, -1).astype(
        np.float32
    )
    template = Template(1, waveform_uv, 0.8, 0.1, 0.6, 1.5, 40.0)
    for channel in range(blocks.shape[2] if templates else 0):
        path.apply(WireModel(channel, (template,), (1 / (NOISE_COUNTS * MICROVOLTS_PER_COUNT),)))
    return lambda number: path.process(Block(number * BLOCK_SAMPLES, blocks[number % BLOCKS]))


def ezmsg_step(blocks: np.ndarray) -> Step:
    from ezmsg.event.peak import ThresholdCrossingTransformer
    from ezmsg.sigproc.butterworthfilter import ButterworthFilterTransformer
    from ezmsg.util.messages.axisarray import AxisArray

    band_pass = ButterworthFilterTransformer(order=2, cuton=300, cutoff=3000, coef_type="sos")
    detect = ThresholdCrossingTransformer(threshold=THRESHOLD_COUNTS)
    floats = blocks.astype(np.float32)

    def step(number: int) -> object:
        axes: dict = {"time": AxisArray.TimeAxis(fs=RATE_HZ, offset=number / 1000)}
        return detect(
            band_pass(AxisArray(floats[number % BLOCKS], dims=["time", "ch"], axes=axes, stream_dim="time"))
        )

    return step


def scipy_step(blocks: np.ndarray) -> Step:
    state, was_below = np.zeros((len(SECTIONS), 2, blocks.shape[2])), np.zeros((1, blocks.shape[2]), bool)

    def step(number: int) -> object:
        nonlocal state, was_below
        filtered, state = signal.sosfilt(SECTIONS, blocks[number % BLOCKS], axis=0, zi=state)
        below = np.vstack([was_below, filtered < THRESHOLD_COUNTS])
        was_below = below[-1:]
        return np.nonzero(below[1:] & ~below[:-1])

    return step


def race(steps: dict[str, Step], rounds: int = 30, blocks_per_round: int = 200) -> dict[str, float]:
    """Median microseconds of processor time a block. The steps take turns, so all meet the same load."""
    times_us: dict[str, list[float]] = {name: [] for name in steps}
    for first in range(0, rounds * blocks_per_round, blocks_per_round):
        for name, step in steps.items():
            start_s = time.process_time()
            for number in range(first, first + blocks_per_round):
                step(number)
            times_us[name].append((time.process_time() - start_s) * 1e6 / blocks_per_round)
    return {name: float(np.median(rounds_us)) for name, rounds_us in times_us.items()}


def ezmsg_us_per_block(channels: int = 256) -> float:
    return race({"ezmsg": ezmsg_step(one_second(channels))})["ezmsg"]


def main() -> None:
    blocks = one_second(256)
    steps = {
        "ezmsg-sigproc with ezmsg-event": ezmsg_step(blocks),
        "SciPy": scipy_step(blocks),
        "rtservice": rtservice_step(blocks, templates=False),
        "rtservice, matching a unit on each wire": rtservice_step(blocks, templates=True),
    }
    others = {
        f"  the same on {n} channels": rtservice_step(one_second(n), templates=True) for n in (64, 1024)
    }
    times_us = race(steps | others)
    ezmsg_us = next(iter(times_us.values()))
    print(f"{'Band-pass and detection, 256 channels':42}{'us a block':>11}{'speed-up':>10}")
    for name, us in times_us.items():
        print(f"{name:42}{us:11.1f}" + (f"{ezmsg_us / us:9.1f}x" if name in steps else ""))


if __name__ == "__main__":
    main()
