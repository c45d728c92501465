"""Pauses and rates of breathing. Usage: breathing.py [SECTION...]"""

from common import run_sections, table  # isort: skip

import numpy as np
from support import data
from support.breathing import breather, paced

import oxbatch
from oxbatch.analysis.summaries.events import breathing_pauses
from oxbatch.simulator import Scenario, simulate

SEEDS = range(9100, 9106)


def pauses_of(trend):
    return [(event.start_s, event.end_s) for event in breathing_pauses(trend["flags"].to_numpy())]


def from_simulator(seed, per_minute, depth, apnoeas):
    scenario = Scenario(
        duration_s=3600, respiration_rate=per_minute, breathing_depth=depth, apnoeas=apnoeas,
        vascular_depth=0.3, noise=3e-4,
    )  # fmt: skip
    light = simulate(scenario, seed=seed).signal
    return oxbatch.analyze(light, 62.5, wavelengths_nm=(660, 940)), apnoeas


def from_second_model(seed, per_minute, depth, apnoeas):
    depths = depth * np.array([0.2, 0.12, 0.04])
    pleth, true = breather(seed, 3600, per_minute, depths=depths, pauses=apnoeas, uneven=0.1)
    return oxbatch.analyze(pleth, 100), true


def overlaps(one, others):
    return any(one[0] < stop and one[1] > start for start, stop in others)


def apnoeas():
    def outcome(make, depth):
        found, false = [], 0
        for seed in SEEDS:
            draw = np.random.default_rng(seed).uniform
            planned = tuple((start, start + draw(20, 90)) for start in range(100, 3400, 220))
            trend, true = make(seed, draw(10, 26), depth, planned)
            found += [overlaps(pause, pauses_of(trend)) for pause in true]
            false += sum(not overlaps(pause, true) for pause in pauses_of(trend))
        return f"{np.mean(found):.0%} found, {false / len(SEEDS):.1f} false an hour"

    table(
        "Simulated apnoeas of 20 to 90 s",
        ("Depth", "Simulator", "Second model"),
        ((d, outcome(from_simulator, d), outcome(from_second_model, d)) for d in (0.3, 1, 2.5)),
    )


def noisy_beats():
    def outcome(high_pass, patient):
        found, false, inside, outside = [], 0, [], []
        for seed in range(9200, 9212):
            draw = np.random.default_rng(seed).uniform
            planned = [(start, start + draw(20, 90)) for start in range(100, 800, 220)]
            pleth, true = breather(
                seed, 1000, draw(12, 22), bpm=draw(65, 95), pauses=planned, uneven=0.07,
                high_pass=high_pass, **patient,
            )  # fmt: skip
            trend = oxbatch.analyze(pleth, 100)
            found += [overlaps(pause, pauses_of(trend)) for pause in true]
            false += sum(not overlaps(pause, true) for pause in pauses_of(trend))
            for second, shown in enumerate(trend["respiration_rate"].notnull().to_numpy()):
                if not overlaps((second, second), true):
                    outside.append(shown)
                elif any(start + 3 < second < stop - 3 for start, stop in true):
                    inside.append(shown)
        return f"{np.mean(found):.0%}; {false}; {np.mean(inside):.0%} ({np.mean(outside):.0%})"

    patients = {
        "Atrial fibrillation": {"fibrillation": True},
        "Shallow, in beats that vary by 3 %": {"depths": (0.08, 0.05, 0.01), "jitter": 0.03},
    }
    table(
        "48 simulated apnoeas: found; false pauses; their seconds with a rate (other seconds kept)",
        ("Patient", "Raw", "High-passed at 0.5 Hz"),
        ((name, outcome(False, each), outcome(True, each)) for name, each in patients.items()),
    )


def changes_of_rate():
    def outcome(high_pass, vascular):
        false, errors = 0, []
        pairs = (12, 20), (20, 10), (14, 30), (12, 36), (16, 40), (30, 12), (24, 8)
        for seed, (usual, brief) in enumerate(pairs, SEEDS[0]):
            true = np.full(1100, usual)
            for number, seconds in enumerate((20, 30, 45, 60)):
                true[150 + 220 * number :][:seconds] = brief
            pleth, _ = breather(
                seed, 1000, lambda now, true=true: true[int(now)], bpm=90, uneven=0.05,
                high_pass=high_pass, vascular=vascular,
            )  # fmt: skip
            trend = oxbatch.analyze(pleth, 100)
            false += len(pauses_of(trend))
            errors += list(
                (trend["respiration_rate"].to_numpy() / true[:1000] - 1)[true[:1000] == brief]
            )
        return f"{false}; {np.mean(np.abs(errors) > 0.2):.0%} ({np.isfinite(errors).mean():.0%})"

    table(
        "28 simulated changes of 20 to 60 s: false pauses; seconds over a fifth off (share kept)",
        ("Vascular wave", "Raw", "High-passed at 0.5 Hz"),
        ((depth, outcome(False, depth), outcome(True, depth)) for depth in (0, 0.5)),
    )


def doubling():
    def outcome(inspiration, high_pass):
        errors = np.concatenate([
            oxbatch.analyze(
                breather(SEEDS[0] + rate, per_minute=rate, inspiration=inspiration,
                         high_pass=high_pass, depths=(0.4, 0.12, 0.02), uneven=0.03)[0],
                100,
            )["respiration_rate"] - rate
            for rate in range(6, 15)
        ])  # fmt: skip
        return f"{np.mean(np.abs(errors) > 2):.1%} ({np.isfinite(errors).mean():.0%})"

    table(
        "Simulated breathing at 6 to 14 a minute: seconds over 2 off (share kept)",
        ("In to out", "Raw", "High-passed at 0.5 Hz"),
        ((f"1:{n}", *(outcome(1 / (1 + n), on) for on in (False, True))) for n in (1, 2, 3, 4)),
    )


def slow_breathing():
    def kept(wandering, inspiration):
        rates = [
            oxbatch.analyze(
                breather(9200 + n, 400, 6 + n % 3, inspiration=inspiration, wandering=wandering,
                         uneven=0.07)[0],
                100,
            )["respiration_rate"]
            for n in range(9)
        ]  # fmt: skip
        return f"{np.isfinite(rates).mean():.0%}"

    table(
        "Simulated breathing at 6 to 8 a minute, beside a wave of 0.08 to 0.12 Hz: share kept",
        ("Vascular wave", "Breaths like a sine", "In to out 1:2"),
        ((depth, kept(depth, None), kept(depth, 1 / 3)) for depth in (0, 0.3, 0.6)),
    )


def no_breathing():
    def shown(signals, rate_hz, **channels):
        rates = [oxbatch.analyze(each, rate_hz, **channels)["respiration_rate"] for each in signals]
        return f"{np.isfinite(np.concatenate(rates)).mean():.1%}"

    draw = np.random.default_rng(SEEDS[0]).uniform
    varying = (
        breather(SEEDS[0] + n, 300, bpm=draw(50, 130), jitter=draw(0.01, 0.04), depths=(0, 0, 0))[0]
        for n in range(60)
    )
    rows = [("Varying at random by 1 to 4 %", shown(varying, 100))]
    swayed = (breather(9200 + n, 300, wandering=0.5, pauses=[(-1, 300)])[0] for n in range(30))
    rows.append(("Swayed by a vascular wave of 0.08 to 0.12 Hz", shown(swayed, 100)))
    for rate_hz in (20, 25, 50, 100):
        steady = (
            paced(shape, 30 * (220 / 30) ** draw(), rate_hz, noise=noise)
            for shape in ("sine", "two sines", "made up")
            for noise in (0, 3, 30) * 4
        )
        rows.append((f"Paced, at {rate_hz} Hz", shown(steady, rate_hz, wavelengths_nm=(660, 940))))
    table("Simulated beats with no breathing", ("Beats", "Seconds with a rate"), rows)


def false_pauses():
    if data.DATA.is_dir():
        counts = [len(pauses_of(oxbatch.analyze(pleth, 125))) for pleth, _, _ in data.bidmc()]
        print(f"\nBIDMC: {sum(counts)} pauses in {len(counts) * 8 / 60:.1f} hours")


if __name__ == "__main__":
    run_sections(
        [
            apnoeas,
            noisy_beats,
            changes_of_rate,
            doubling,
            slow_breathing,
            no_breathing,
            false_pauses,
        ]
    )
