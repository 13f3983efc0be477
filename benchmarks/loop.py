"""The whole loop in 1 ms blocks, against ezmsg's band-pass and threshold alone, in the same run."""

import gc

from benchmarks.detection import BLOCK_SAMPLES, ezmsg_step, race
from rtservice.checks.bench import LoadedLoop

CHANNELS = (64, 128, 256, 512, 1024)


def main() -> None:
    loops = {channels: LoadedLoop(channels) for channels in CHANNELS}
    steps = {str(channels): loop.step for channels, loop in loops.items()}
    steps["ezmsg"] = ezmsg_step(loops[256].counts.reshape(-1, BLOCK_SAMPLES, 256))
    gc.freeze()
    times_us = race(steps)
    print(f"{'Whole loop, channels':22}{'us a block':>11}{'ns a channel':>14}")
    for channels in CHANNELS:
        print(
            f"{channels:<22}{times_us[str(channels)]:11.1f}{1000 * times_us[str(channels)] / channels:14.0f}"
        )
    share = times_us["256"] / times_us["ezmsg"]
    print(
        f"ezmsg takes {times_us['ezmsg']:.1f} us on 256 channels; the whole loop takes {share:.2f} of that."
    )


if __name__ == "__main__":
    main()
