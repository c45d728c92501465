"""What a batch asks of a card, counted on the stand-in; and that every kernel compiles."""

import re

import numpy as np
import pytest
from support import nvrtc, stand_in

import oxbatch
from oxbatch.simulator import Scenario, simulate


def counted(seconds, block_s, **options):
    scenario = Scenario(duration_s=seconds, rate_hz=100, motion="random", motion_spans=((20, 35),))
    light = simulate(scenario, seed=1).signal
    stand_in.counts.clear()
    trend = oxbatch.analyze(
        light, 100, wavelengths_nm=(660, 940), backend="cupy",
        settings=oxbatch.Settings(block_s=block_s), **options,
    )  # fmt: skip
    assert trend["spo2"].notnull().any() and trend["respiration_rate"].notnull().any()
    return stand_in.counts.copy()


def test_a_batch_is_at_most_300_launches_however_large(device):
    counted(90, 1800)  # The filters' constants go to the card once, and stay.
    one, five = counted(90, 1800), counted(150, 30)
    assert one == five
    assert one["launches"] <= 300
    assert one["uploads"] <= 2 and one["waits"] <= 6


def test_the_stand_in_counts_what_cupy_would_launch(device):
    array = device.upload(np.ones((4, 3)))
    stand_in.counts.clear()
    device.xp.ascontiguousarray(array[1:].reshape(-1)[:4])
    assert not stand_in.counts["launches"]
    array[0] = device.xp.ascontiguousarray(array[:3, 0]) + 1
    assert (stand_in.counts["launches"], stand_in.counts["waits"]) == (3, 0)
    array[array > 1]
    assert stand_in.counts["waits"] == 1


def test_every_item_function_compiles_for_a_card_without_spills(device):
    pytest.importorskip("cuda.bindings", reason="NVRTC is installed on Linux alone")
    stand_in.sources.clear()
    counted(90, 1800)
    written = [
        source.replace(f"void {name}(", f"void {name}_{number}(")
        for number, (source, name) in enumerate(stand_in.sources.items())
        if name.startswith("each_")
    ]
    assert len(written) > 50
    spilled = re.findall(r"(\d+) bytes spill stores", nvrtc.report("\n".join(written), "sm_80"))
    assert len(spilled) >= len(written) and set(spilled) == {"0"}
