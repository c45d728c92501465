"""Accuracy on simulated patients, every method side by side. Usage: accuracy.py [SECTION...]

The seeds here are used nowhere else.
"""

import tempfile
from pathlib import Path

from common import judged, run_sections, scored, table  # isort: skip

import numpy as np
from brainflow.data_filter import DataFilter
from brainflow.exit_codes import BrainFlowError
from support.cohorts import desaturation_study
from support.data import arms
from support.patients import patient

import oxbatch
from oxbatch import methods
from oxbatch.analysis.settings import METHODS, DstSettings, EnvelopeSettings, EventSettings
from oxbatch.analysis.summaries.summary import oxygen_figures
from oxbatch.simulator import Scenario, add_simulated, matching_curve, simulate

SEEDS = range(9000, 9020)
SECONDS = 300
PAIR = {"wavelengths_nm": (660, 940)}
CURVE = matching_curve()
MOTION = {
    "Tapping, 3×": {"tapping": 3},
    "Random motion, 3×": {"venous": 3},
    "Random motion, 6×": {"venous": 6},
    "Random 3× and coupling 1.5×": {"venous": 3, "coupling": 1.5},
    "Dips during random 3×": {"venous": 3, "dip": 8},
}
CASES = {
    "Rest": {},
    "Perfusion 0.1 %": {"perfusion": 0.1},
    "Dips of 8 points": {"dip": 8},
    **MOTION,
}
HARD_PULSES = {
    "30 bpm": {"bpm": 30},
    "220 bpm": {"bpm": 220},
    "Intervals varying by 20 %": {"jitter": 0.2},
    "Strong second peak": {"second_peak": 0.8},
    "25 Hz": {"rate_hz": 25},
    "29.97 Hz": {"rate_hz": 29.97},
}


def drawn(seed, case):
    draw = np.random.default_rng([seed, 7]).uniform
    return {
        "spo2": draw(70 + case.get("dip", 0), 100),
        "bpm": draw(50, 120),
        "perfusion": draw(1, 3),
    } | case


def from_simulator(seed, case, **fixed):
    """Light, its rate, the true SpO2 and pulse, and the true curve."""
    options, draw = drawn(seed, case), np.random.default_rng([seed, 8]).uniform
    venous, tapping = options.pop("venous", 0), options.pop("tapping", 0)
    renamed = {"bpm": "pulse_rate", "jitter": "interval_jitter"}
    scenario = Scenario(
        motion="random" if venous else "tapping" if tapping else "none",
        motion_strength=venous or tapping,
        tapping_hz=draw(2, 4),
        venous_drop=draw(15, 28),
        **{renamed.get(name, name): value for name, value in options.items()}
        | {"duration_s": SECONDS}
        | fixed,
    )
    chunk = simulate(scenario, seed=seed)
    return chunk.signal, scenario.rate_hz, chunk.truth["spo2"], chunk.truth["pulse_rate"], CURVE


def from_second_model(seed, case, edge=4):
    light, spo2, rate = patient(seed, SECONDS, edge=edge, **drawn(seed, case))
    return light, case.get("rate_hz", 62.5), spo2, rate, None


def errors(source, case, names=(), settings=None, **fixed):
    found = {}
    for seed in SEEDS:
        light, rate_hz, spo2, pulse, curve = source(seed, case, **fixed)
        trend = oxbatch.analyze(
            light, rate_hz, methods=names, calibration=curve, settings=settings, **PAIR
        )
        own = {name: trend[f"spo2_{name}"] - spo2 for name in names}
        own |= {
            "spo2": trend["spo2"] - spo2,
            "pulse": trend["pulse_rate"] - pulse,
            "quality": trend["quality"],
            "sd": trend["spo2_sd"],
        }
        for name, values in own.items():
            found.setdefault(name, []).append(np.asarray(values))
    return {name: np.concatenate(parts) for name, parts in found.items()}


def brainflow_errors(case):
    """On 1,024 samples around every tenth second, with a quadratic fitted to the true curve."""
    ratios = CURVE.ratio_at(np.arange(50, 101))
    coefficients = np.polyfit(ratios, CURVE.unbounded(ratios), 2)
    DataFilter.disable_data_logger()
    found = []
    for seed in SEEDS:
        light, _, spo2, *_ = from_simulator(seed, case)
        for second in range(10, SECONDS - 10, 10):
            red, infrared = np.ascontiguousarray(light[:, int(62.5 * second) - 512 :][:, :1024])
            try:
                shown = DataFilter.get_oxygen_level(infrared, red, 62, *coefficients)
            except BrainFlowError:  # Its way of declining.
                shown = np.nan
            found.append(shown - spo2[second])
    return found


def side_by_side():
    columns = ("spo2", *METHODS)
    table(
        "The simulator: SpO2 Arms (share kept)",
        ("Case", *columns, "BrainFlow", "pulse, bpm"),
        (
            (
                label,
                *(scored(found[name]) for name in columns),
                scored(brainflow_errors(case)),
                scored(found["pulse"]),
            )
            for label, case in CASES.items()
            for found in [errors(from_simulator, case, METHODS)]
        ),
    )
    medians = errors(from_simulator, {"tapping": 3}, METHODS)
    table(
        "Tapping: median absolute error",
        METHODS,
        [
            [
                f"{np.nanmedian(np.abs(medians[n])):.2f} ({np.isfinite(medians[n]).mean():.0%})"
                for n in METHODS
            ]
        ],
    )


def other_patients():
    def row(label, case):
        sources = [
            (from_second_model, {}),
            (from_second_model, {"edge": 2}),
            (from_simulator, {"motion_order": 4}),
        ]
        results = [
            errors(source, case, **fixed)
            for source, fixed in sources[: 3 if "venous" in case else 1]
        ]
        return (
            label,
            scored(results[0]["spo2"]),
            scored(results[0]["pulse"]),
            *[*(scored(r["spo2"]) for r in results[1:]), "", ""][:2],
        )

    header = (
        "Case",
        "Second model",
        "its pulse",
        "Second model, leaky motion",
        "Simulator, leaky motion",
    )
    table("The default estimator elsewhere", header, (row(*item) for item in CASES.items()))
    table(
        "Hard pulses at rest, both models pooled",
        ("Case", "spo2", "pulse", "Seconds with a doubled or halved rate"),
        (
            (
                label,
                scored(np.append(a["spo2"], b["spo2"])),
                scored(pulse),
                int(np.sum(np.abs(pulse) > 0.4 * case.get("bpm", 50))),
            )
            for label, case in HARD_PULSES.items()
            for a, b in [(errors(from_simulator, case), errors(from_second_model, case))]
            for pulse in [np.append(a["pulse"], b["pulse"])]
        ),
    )
    irregular = errors(from_simulator, {"jitter": 0.2, "venous": 3})
    print(f"\nIntervals varying by 20 % during random motion at 3×: {scored(irregular['spo2'])}")


def honesty():
    pooled = [
        errors(from_simulator, case, motion_order=order)
        for case in CASES.values()
        for order in (8, 4)
    ]
    error, quality, sd = (
        np.concatenate([found[name] for found in pooled]) for name in ("spo2", "quality", "sd")
    )
    table(
        "Error against share kept, all cases with both kinds of motion",
        ("Least quality", "Arms (share kept)"),
        (
            (least, scored(np.where(quality >= least, error, np.nan)))
            for least in (0, 0.3, 0.5, 0.7, 0.9)
        ),
    )
    print(f"\nAll: {judged(error, sd)}. Median SD at rest: {np.nanmedian(pooled[0]['sd']):.2f}")
    cases = {
        "White noise": {},
        **{label: case for label, case in MOTION.items() if "dip" not in case},
    }

    def shown(case):
        lights = [
            patient(seed, SECONDS, pulse=0, edge=(2, 4, "brick")[seed % 3], **case)[0]
            for seed in SEEDS
        ]
        return np.mean([oxbatch.analyze(light, 62.5, **PAIR)["spo2"].notnull() for light in lights])

    table(
        "With no pulse",
        ("Signal", "Seconds with an SpO2"),
        ((label, f"{shown(case):.2%}") for label, case in cases.items()),
    )

    def odi4(case):
        trends = [
            oxbatch.analyze(
                from_simulator(seed, case | {"spo2": 97}, duration_s=3600)[0],
                62.5,
                calibration=CURVE,
                **PAIR,
            )
            for seed in SEEDS[:6]
        ]
        figures = [
            oxygen_figures(
                trend["spo2"].to_numpy(), EventSettings(), trend["dip_visible"].to_numpy()
            )[0]
            for trend in trends
        ]
        values = [figure["odi4"] for figure in figures]
        return (
            f"{np.nanmin(values):.1f} to {np.nanmax(values):.1f} "
            f"({np.mean([figure['odi_s'] for figure in figures]) / 3600:.0%})"
        )

    table(
        "ODI4 in six one-hour recordings",
        ("Case", "ODI4 (share in `odi_s`)"),
        ((label, odi4(case)) for label, case in CASES.items()),
    )


def publications():
    def multiplexed(wavelengths):
        with tempfile.TemporaryDirectory() as folder:
            archive = oxbatch.Archive(f"{folder}/a", create=True)
            scenario = Scenario(duration_s=120, spo2=99, swing=29, swing_period_s=120)
            add_simulated(
                archive,
                "raw",
                scenario,
                seed=SEEDS[0],
                multiplexing=oxbatch.Multiplexing(wavelengths),
            )
            oxbatch.run(archive, f"{folder}/r", calibration=CURVE)
            truth = archive.references("raw").query("series == 'spo2'")["value"].to_numpy()
            return scored(oxbatch.Results(f"{folder}/r").table("trend")["spo2"] - truth)

    def venous():
        for seed in SEEDS:
            scenario = Scenario(
                duration_s=60, spo2=80 + seed % 20, motion="tapping", tapping_hz=2 + seed % 20 / 10
            )
            found = methods.saturation_transform(
                simulate(scenario, seed=seed).signal, 62.5, calibration=CURVE, **PAIR
            )
            yield from found["venous"].to_numpy() - (scenario.spo2 - scenario.venous_drop)

    def nuisance(composite):
        with tempfile.TemporaryDirectory() as folder:
            amounts = np.random.default_rng(SEEDS[0]).uniform(0, 0.3, 20)
            results = desaturation_study(
                Path(folder), 20, amounts.__getitem__, (660, 730, 850, 940), seed=90
            )[1]
            found = oxbatch.calibrate(results, composite=composite, lag_s=0)
        low = found.pairs.query("value < 80")
        return f"{arms(low['predicted'] - low['value'])[0]:.2f} ({found.kept:.0%})"

    table(
        "Claims of the publications",
        ("What", "Arms (share kept)"),
        [
            ("Multiplexed stream with room light, 2 wavelengths", multiplexed((660, 940))),
            ("The same, 8 wavelengths", multiplexed((610, 630, 660, 700, 730, 800, 850, 940))),
            ("Venous peak under tapping", scored(list(venous()))),
            ("Nuisance absorber, below 80 %, left-out subjects, 2 wavelengths", nuisance(False)),
            ("The same, 4 wavelengths", nuisance(True)),
        ],
    )
    sizes = {
        "published": oxbatch.Settings.published(),
        "default": oxbatch.Settings(),
        "adaptive canceller": oxbatch.Settings(dst=DstSettings(canceller="adaptive", span=250)),
    }
    table(
        "dst by its settings",
        ("Settings", "Rest", "Dips", "Tapping"),
        (
            (
                label,
                *(
                    scored(errors(from_simulator, case, ("dst",), settings, duration_s=90)["dst"])
                    for case in ({}, {"dip": 8}, {"tapping": 3})
                ),
            )
            for label, settings in sizes.items()
        ),
    )


def slow_artefact():
    """Venous, at 0.15 Hz, six times the pulse from peak to peak."""

    def row(interpolation):
        settings = oxbatch.Settings(envelope=EnvelopeSettings(interpolation=interpolation))
        gains, found = [], {"envelope": [], "ratio": []}
        for seed in SEEDS:
            still, _, spo2, *_ = from_simulator(seed, {"perfusion": 1.0}, duration_s=60)
            wave = 0.03 * np.sin(2 * np.pi * 0.15 * np.arange(still.shape[1]) / 62.5)
            light = still * np.exp(-np.outer([CURVE.ratio_at(spo2[0] - 22), 1], wave))
            trend = oxbatch.analyze(
                light, 62.5, methods=list(found), calibration=CURVE, settings=settings, **PAIR
            )
            for name, parts in found.items():
                parts.append(trend[f"spo2_{name}"] - spo2)
            before, after = (
                methods.envelopes(x, 62.5, settings=settings, **PAIR).isel(wavelength=0)
                for x in (still, light)
            )
            left = (after["light"] / after["upper"] - before["light"] / before["upper"])[250:-250]
            gains.append(wave.std() / float(left.std()))
        return (
            interpolation,
            f"{np.median(gains):.1f}×",
            *(scored(np.concatenate(parts)) for parts in found.values()),
        )

    table(
        "A slow artefact six times the pulse",
        ("Envelopes", "Artefact reduced by", "envelope", "ratio"),
        map(row, ("linear", "spline")),
    )


if __name__ == "__main__":
    run_sections([side_by_side, other_patients, honesty, publications, slow_artefact])
