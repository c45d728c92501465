"""The pages in a real browser: offline, whole, and with users' text kept as text."""

import pandas as pd
import pytest
from support import wards

import oxbatch

HOSTILE = "<script>document.title='run'</script>"
GROUPS = ["<img src=x onerror=alert(1)>", "=1+1 $\\bad{$"]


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
    ("name", "figures"),
    [("reports/ward.html", 0), ("calibration.html", 1), ("study.html", 1)],
)
def test_a_page_loads_nothing_runs_nothing_and_shows_its_figures(browser, pages, name, figures):
    browser.open(pages / name)
    text = browser.js("return document.body.innerText")
    assert HOSTILE in text and "not a medical device" in text and "nan" not in text.split()
    assert browser.driver.title != "run" and browser.js("return document.scripts.length") == 0
    assert (
        browser.js("return [...document.images].map(image => image.naturalWidth > 500)")
        == [True] * figures
    )
    assert browser.problems() == []
    assert ("uncalibrated" in text) == (name != "calibration.html")


def test_the_wards_page_ranks_the_ill_patient_first_and_names_the_loose_sensor(browser, pages):
    browser.open(pages / "reports/ward.html")
    patients, sensors = browser.js(
        "return [...document.querySelectorAll('tbody')].map(b => [...b.rows].map(r => "
        "[...r.cells].map(c => c.innerText)))"
    )
    assert patients[0][:2] == [HOSTILE, "ill"] and patients[0][3:6] == ["3", "2", "3"]
    assert next(row[:3] for row in patients if row[1] == "well") == ["=1+1", "well", "0"]
    assert [(row[1], row[3]) for row in sensors] == [("loose", "probe off")]
