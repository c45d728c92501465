import numpy as np
import pytest

from oxbatch.simulator import Scenario, simulate

_LIGHT_COUNTS = 1e12


@pytest.fixture
def made():
    """Simulates with no noise, rounding or breathing, unless they are asked for."""

    def make(seed=1, **fields):
        plain = {"duration_s": 120, "noise": 0, "breathing_depth": 0}
        scenario = Scenario(light_counts=_LIGHT_COUNTS, full_scale=np.inf, **plain | fields)
        return simulate(scenario, seed=seed)

    return make
