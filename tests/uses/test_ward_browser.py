"""The morning round in a real browser, from a copy of the ward's folder."""

import re
import shutil
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from support import wards
from support.pages import recording_data, unpacked

import oxbatch

NAME = '</script><b>"Zoë" O\'Néil #1 100% a/b'
BED = "bay 2/é#1%20 'x'"
BEFORE = "Earlier Occupant"
HANDOVER_S, BEGAN = 200, datetime(2026, 2, 2, 3)


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    """The bed's earlier patient is far lower than the one who has it now."""
    folder = tmp_path_factory.mktemp("round")
    config = wards.set_up(
        folder, 'manifest = "beds.csv"\noccupancy = "stays.csv"\n', patient_pages=True
    )
    handover = BEGAN + timedelta(seconds=HANDOVER_S)
    wards.log(folder, "bed.csv", BEGAN, duration_s=HANDOVER_S, spo2=72)
    wards.log(folder, "bed.csv", handover, 1, duration_s=400, spo2=92, dip=9)
    wards.log(folder, "old.csv", "2026-02-01 03:00", 2, duration_s=60)
    files = {"file": ["bed.csv", "old.csv"], "recording": [BED, "old"]}
    pd.DataFrame(files).to_csv(folder / "beds.csv", index=False)
    stays = [
        (BED, BEFORE, BEGAN, handover),
        (BED, NAME, handover, None),
        ("old", NAME, datetime(2026, 2, 1), datetime(2026, 2, 1, 5)),
    ]
    columns = ["recording", "subject", "start", "end"]
    pd.DataFrame(stays, columns=columns).to_csv(folder / "stays.csv", index=False)
    assert not oxbatch.nightly(config).failures
    trend = oxbatch.Results(folder / "results").table("trend", recording=BED)
    copy = shutil.move(folder / "reports", folder / "a copy #2 é%41")
    for store in ("results", "ward.zarr"):
        shutil.rmtree(folder / store)
    return copy, trend.set_index("time_s")["spo2"][HANDOVER_S:]


def wall(second):
    return BEGAN + timedelta(seconds=int(second))


def test_from_the_ward_to_a_patients_waveform_and_back(browser, ward):
    folder, spo2 = ward
    nadir = int(spo2.idxmin())
    browser.open(folder / "ward.html")
    assert browser.js("return [...document.querySelectorAll('h3 a')].map(a => a.text)").count(NAME)
    assert f"Lowest SpO2 {spo2.min():.0f} % at {wall(nadir):%H:%M} on Mon 2 Feb" in browser.text()

    browser.js(
        "[...document.querySelectorAll('h3 a')].find(a => a.text == arguments[0]).id = 'own'", NAME
    )
    browser.click("#own")
    browser.wait("return 'ready' in document.documentElement.dataset")
    assert browser.driver.current_url.endswith(f".html#t={nadir}")
    assert browser.text("h1").startswith(f"{NAME}, {BED}:") and BEFORE not in browser.text()
    began = re.fullmatch(r"Desaturation at (.*)", browser.text("#moment-title"))[1]
    assert f"{wall(nadir - 60):%H:%M:%S}" < began <= f"{wall(nadir):%H:%M:%S}"
    assert int(browser.js("return document.querySelector('#moment').dataset.samples")) > 250

    browser.drag(nadir - 12, nadir + 12, float(spo2.min()) + 2)
    width = browser.js("const r = Charts.plots()[0].model.x_range; return r.end - r.start")
    assert width == pytest.approx(24, abs=2)
    for second in (nadir, nadir + 6):
        told = browser.hover(second, float(spo2.min()) + 2)
        assert f"{wall(second):%H:%M:%S}" in told and f"{spo2[second]:.1f} %" in told

    browser.follow("← Ward 7, this night")
    assert NAME in browser.text(":target h3") and BED in browser.text(":target h3")
    browser.click(":target .more a")
    assert "Night ending Sun 1 Feb" in browser.text(":target") and NAME in browser.text(":target")
    assert browser.problems() == []


def test_a_dip_in_the_strip_opens_on_a_phone(browser, ward):
    folder, spo2 = ward
    browser.open(folder / "ward-2026-02-02.html", width=390)
    assert browser.problems() == []
    # What lies under the finger, just below the mark of the worst moment.
    label, link = browser.js(
        """const row = [...document.querySelectorAll('.round > li')].find(
            row => row.querySelector('h3 a').text == arguments[0]);
        row.scrollIntoView();
        const box = row.querySelector('.mark').getBoundingClientRect();
        const zone = document.elementFromPoint(box.left, box.top + 30);
        zone.id = 'zone';
        return [zone.title, zone.href];""",
        NAME,
    )
    assert f"{spo2.min():.0f} % at {wall(spo2.idxmin()):%H:%M}" in label
    assert link.endswith(f"#t={spo2.idxmin()}")
    browser.click("#zone")
    browser.wait("return 'ready' in document.documentElement.dataset")
    assert browser.text("#moment-title").startswith("Desaturation")
    assert browser.problems() == []


def test_no_sample_of_the_earlier_patient_is_in_the_page(ward):
    (page,) = ward[0].glob("patients/2026-02-02/script*.html")
    data = recording_data(page)
    assert (data["first_s"], data["stop_s"]) == (HANDOVER_S, HANDOVER_S + 400)
    assert unpacked(data["columns"]["spo2"]) == pytest.approx(ward[1].values, abs=0.06, nan_ok=True)
    assert np.nanmin(unpacked(data["waveform"]["beats"])) >= HANDOVER_S
    assert min(tile["start_s"] for tile in data["waveform"]["tiles"].values()) == HANDOVER_S
