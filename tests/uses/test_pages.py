"""The pages in a real browser: offline, whole, and with users' text kept as text."""

import numpy as np
import pandas as pd
import pytest
from support import wards

import oxbatch
from oxbatch.reports import points

HOSTILE = "<script>document.title='run'</script> \"Zoë\" #1 5%2F a/b"
GROUPS = ["<img src=x onerror=alert(1)>", "=1+1 $\\bad{$"]
LANE = """const data = Charts.plots()[0].model.renderers[0].data_source.data;
return data.lane[data.recording.indexOf(arguments[0])]"""


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    config = wards.set_up(folder, 'manifest = "beds.csv"')
    patients = {
        "well": {},
        "ill": {"spo2": 80, "dip": 8, "pulse_rate": 118, "respiration_rate": 27},
        "loose": {"probe_off": ((60, 330),)},
        "moving": {"spo2": 92, "motion": "tapping", "swing": 6, "swing_period_s": 300},
    }
    for seed, (name, scenario) in enumerate(patients.items()):
        wards.log(folder, f"{name}.csv", "2026-02-01 22:00", seed, **scenario)
    subjects = ["=1+1", HOSTILE, "C & D", "E"]
    pd.DataFrame({"file": list(patients), "subject": subjects}).to_csv(
        folder / "beds.csv", index=False
    )
    oxbatch.nightly(config)
    results, cohort = folder / "results", pd.DataFrame({"subject": subjects, HOSTILE: GROUPS * 2})
    readings = (
        oxbatch.Results(results)
        .table("trend")[::7]
        .assign(sao2=lambda t: t["spo2"] - 3)[["recording", "time_s", "sao2"]]
    )
    oxbatch.calibrate(results, readings, cohort=cohort, report=folder / "calibration.html")
    oxbatch.validate(results, readings, cohort=cohort, report=folder / "validation.html")
    oxbatch.study(
        results,
        cohort=cohort,
        group_by=HOSTILE,
        blood_gas=readings,
        compare=results,
        report=folder / "study.html",
    )
    return folder


@pytest.mark.parametrize(
    ("name", "plots"),
    [("reports/ward.html", 0), ("calibration.html", 2), ("validation.html", 2), ("study.html", 4)],
)
def test_a_page_loads_nothing_runs_nothing_and_fits_a_phone(browser, pages, name, plots):
    browser.open(pages / name, width=390)
    text = browser.text()
    assert HOSTILE in text and "not a medical device" in text and "nan" not in text.split()
    assert browser.driver.title != "run"
    assert ("uncalibrated" in text) == (name != "calibration.html")
    if plots:
        widths = browser.js("return Charts.plots().map(plot => plot.bbox.width)")
        assert len(widths) == plots and min(widths) > 300
        facts = browser.text("dl.facts")
        for said in ("SpO2 = ", "The defaults.", f"oxbatch {oxbatch.__version__}", "UTC"):
            assert said in facts
    else:
        assert browser.js("return document.scripts.length") == 0
    assert browser.problems() == []


@pytest.mark.parametrize("name", ["calibration", "validation", "study"])
def test_a_point_names_its_subject_on_hover_and_on_a_tap(browser, pages, name):
    """The ill patient's lowest point lies apart from all others."""
    results = oxbatch.Results(pages / "results")
    lowest = results.table("trend")[::7].dropna(subset="spo2").nsmallest(1, "spo2").iloc[0]
    x, y, plot = {
        "calibration": (lowest["ratio"], lowest["spo2"] - 3, 0),
        "validation": (lowest["spo2"] - 3, lowest["spo2"], 0),
        "study": (results.table("summary", recording="ill")["spo2_mean"][0], None, 0),
    }[name]
    for width in (1150, 390):
        browser.open(pages / f"{name}.html", width=width)
        y = browser.js(LANE, "ill") if name == "study" else y
        at = float(x), float(y), plot
        if width > 600:
            assert HOSTILE in browser.hover(*at)
        else:
            left, top = browser.point(*at)
            for kind, fingers in (("touchStart", [{"x": left + 6, "y": top}]), ("touchEnd", [])):
                browser.command("Input.dispatchTouchEvent", type=kind, touchPoints=fingers)
            browser.wait("return document.querySelector('.picked[data-subject]')")
            assert browser.text(".picked").startswith(f"Subject: {HOSTILE} · Recording: ill · ")
        assert browser.problems() == []


def test_thinning_keeps_every_point_that_lies_apart():
    draw = np.random.default_rng(0)
    views = [draw.normal(0, 1, (100_000, 2)) for _ in range(3)]
    strays = draw.choice(100_000, (3, 8), replace=False)
    for view, own in zip(views, strays, strict=True):
        view[own] = np.c_[np.arange(10, 50, 5), -np.arange(10, 50, 5)]
    views[0][::3] = np.where(np.abs(views[0][::3]) < 5, np.nan, views[0][::3])
    kept = points.thinned(views)
    assert len(set(kept)) == points.MOST_POINTS and set(strays.ravel()) <= set(kept)


def test_the_wards_page_ranks_the_ill_patient_first_and_names_the_loose_sensor(browser, pages):
    browser.open(pages / "reports/ward.html")
    patients, sensors = browser.js(
        "return [...document.querySelectorAll('tbody')].map(b => [...b.rows].map(r => "
        "[...r.cells].map(c => c.innerText)))"
    )
    assert patients[0][:2] == [HOSTILE, "ill"] and patients[0][3:6] == ["3", "2", "3"]
    assert next(row[:3] for row in patients if row[1] == "well") == ["=1+1", "well", "0"]
    assert [(row[1], row[3]) for row in sensors] == [("loose", "probe off")]
