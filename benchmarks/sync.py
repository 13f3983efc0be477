"""How far the fitted clock is from the truth, in made-up recordings: python benchmarks/sync.py [RUNS]

The clocks drift by 100 ppm. Pulses come every 0.8 to 1.2 s, 10% are missing and 2% are spurious, and each
sync marker's stamp has jitter. Blocks arrive late by 1 ms plus an exponential 1 ms, and 2% by 50 ms more.
"""

import sys

import numpy as np

from task_bridge.clocks.host import HostClock

DRIFT = 100e-6
JITTER_S = 0.005
MOMENTS_S = (15, 30, 60, 120, 300, 600)


def errors_ms(seed: int, jitter: str, with_arrivals: bool) -> list[tuple[float, float]]:
    """At each moment: the error of an event's time, and the error that the clock states."""
    random = np.random.default_rng(seed)
    pulses_s = np.cumsum(random.uniform(0.8, 1.2, 2 * MOMENTS_S[-1]))
    noise = (
        random.normal(size=len(pulses_s)) if jitter == "gaussian" else random.uniform(-1, 1, len(pulses_s))
    )
    clock, results, block_s = HostClock(), [], 0.0

    def host(signal_s: float) -> float:
        return 5000 + signal_s * (1 + DRIFT)

    for pulse_s, stamp_error_s in zip(pulses_s, noise * JITTER_S, strict=True):
        if pulse_s > MOMENTS_S[len(results)]:
            results.append((clock.to_amplifier(host(pulse_s)) - pulse_s, clock.error_s))
            if len(results) == len(MOMENTS_S):
                break
        while with_arrivals and (block_s := block_s + 0.02) < pulse_s:
            late_s = 0.001 + random.exponential(0.001) + 0.05 * (random.random() < 0.02)
            clock.add_block(block_s, host(block_s) + late_s)
        if random.random() < 0.02:
            clock.add_pulse(pulse_s - random.uniform(0, 0.8))
        if random.random() >= 0.1:
            clock.add_pulse(pulse_s)
        clock.add_sync_marker(host(pulse_s) + stamp_error_s)
    return [(1000 * error_s, 1000 * stated_s) for error_s, stated_s in results]


def main(runs: int) -> None:
    print("jitter    drift from  after s  rms ms  worst ms  within 1 ms  within stated  limit ms")
    for jitter in ("uniform", "gaussian"):
        for with_arrivals in (True, False):
            results = np.array([errors_ms(seed, jitter, with_arrivals) for seed in range(runs)])
            for moment_s, (errors, stated) in zip(MOMENTS_S, np.abs(results).transpose(1, 2, 0), strict=True):
                # The best rms of any unbiased estimate that is told the drift and the jitter's shape.
                pairs = 0.9 * moment_s
                limit = (2 / (pairs + 1) / (pairs + 2)) ** 0.5 if jitter == "uniform" else pairs**-0.5
                print(
                    f"{jitter:9} {'arrivals' if with_arrivals else 'pulses':10} {moment_s:8} "
                    f"{np.sqrt(np.mean(errors**2)):7.2f} {errors.max():9.2f} {np.mean(errors < 1):12.0%} "
                    f"{np.mean(errors <= stated):14.0%} {1000 * JITTER_S * limit:9.2f}"
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
