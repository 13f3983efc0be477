"""How often Harris's three ANOVAs are false, on pairs of made-up bursting cells that do not precess."""

import numpy as np

from rtservice.methods.umbach import harris
from tests.methods.test_umbach_precession import NOISE_UV, TIMES_S, cell, harris_tests, theta_of, true_phase

RUNS = 300


def main() -> None:
    theta, rng = theta_of(50 * np.cos(true_phase(TIMES_S)) + NOISE_UV), np.random.default_rng(0)
    for title, locking in (("not locked", 0), ("phase-locked", 1)):
        runs = [harris_tests([cell(rng, locking, 0, 8, True) for _ in range(2)], theta) for _ in range(RUNS)]
        for analysis in harris.DIRECTIONS:
            false = [run[analysis][0]["anova_p_value"] < 0.05 for run in runs if run[analysis]]
            print(f"{title:14}{analysis:18}{np.mean(false):6.1%} of {len(false)}")


if __name__ == "__main__":
    main()
