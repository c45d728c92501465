"""Simulated cohorts with something planted in them."""

import numpy as np

import oxbatch
from oxbatch.simulator import Scenario, add_simulated


def desaturation_study(folder, subjects, nuisance, wavelengths_nm=(660, 940), seed=0, seconds=240):
    """Each subject falls from 99 to 69 % and recovers, with ``nuisance(number)`` of a
    third absorber.
    """
    archive = oxbatch.Archive(folder / "archive", create=True)
    for number in range(subjects):
        rate = np.random.default_rng([seed, number]).uniform(60, 100)
        scenario = Scenario(
            duration_s=seconds, spo2=99, swing=30, swing_period_s=seconds, pulse_rate=rate,
            nuisance=nuisance(number), wavelengths_nm=wavelengths_nm,
        )  # fmt: skip
        add_simulated(
            archive, f"r{number:02}", scenario, seed=100 * seed + number, subject=f"s{number:02}"
        )
    oxbatch.run(archive, folder / "results")
    return archive, folder / "results"
