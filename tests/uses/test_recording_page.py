"""A recording's page in a real browser, against the tables and samples that it was made from."""

import json
import re
import shutil
import signal
import tempfile
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from selenium.webdriver import ActionChains, Keys
from support.pages import recording_data, unpacked
from support.patients import patient

import oxbatch
from oxbatch.reports import from_file
from oxbatch.reports.clock import Clock
from oxbatch.reports.packing import pack
from oxbatch.reports.recording import recording_page
from oxbatch.simulator import Scenario, matching_curve, simulate

pytestmark = pytest.mark.filterwarnings("ignore::oxbatch.OxbatchWarning")

HOSTILE = "</script><!--\"Zoë's\" $$\\bad{$$ <img src=x onerror=document.title='run'>"
RATE_HZ, PAIR = 62.5, (660, 940)
START = datetime(2026, 10, 25, 2, 55, tzinfo=timezone(timedelta(hours=2)))
"""Five minutes before Berlin's clocks go back."""
GAP = slice(round(370 * RATE_HZ), round(410 * RATE_HZ))


@pytest.fixture(scope="module")
def light():
    """A dip each minute, deepest in the ninth, and 40 s with nothing recorded."""
    light = patient(seconds=600, dip=5)[0]
    light[:, 30000:33750] = patient(seconds=600, dip=12)[0][:, 30000:33750]
    light[:, GAP] = np.nan
    return np.rint(light)


@pytest.fixture(scope="module")
def results(tmp_path_factory, light):
    folder = tmp_path_factory.mktemp("recording")
    archive, seconds = oxbatch.Archive(folder / "archive", create=True), np.arange(600.0)
    readings = {"pulse_rate": (seconds, 50 + seconds % 40), "sao2": ([100.0, 500.0], [91.5, 77.5])}
    pair = {"rate_hz": RATE_HZ, "wavelengths_nm": PAIR}
    archive.add(
        "night", light, subject=HOSTILE, sensor=HOSTILE, start=START, references=readings, **pair
    )
    archive.add("pleth", light[1, :5000], rate_hz=RATE_HZ)
    archive.add("dark", np.zeros((2, 3000)), **pair)
    archive.add("brief", light[:, :100], **pair)
    archive.add("fast", np.repeat(light[:, :4000], 8, axis=1), **pair | {"rate_hz": 8 * RATE_HZ})
    oxbatch.run(archive, folder / "results", methods="ratio,dst")
    return oxbatch.Results(folder / "results")


@pytest.fixture(scope="module")
def trend(results):
    return results.table("trend", recording="night")


@pytest.fixture(scope="module")
def page(results):
    out = results.location.path.parent / "night.html"
    oxbatch.report(results, "night", out=out, timezone="Europe/Berlin")
    return out


def wall(second):
    return (START + timedelta(seconds=int(second))).astimezone(ZoneInfo("Europe/Berlin"))


def data_of(html):
    return json.loads(re.search(r'id="recording-data">(.*?)</script>', html)[1])


def x_range(browser, plot=0):
    return browser.js(f"const r = Charts.plots()[{plot}].model.x_range; return [r.start, r.end]")


def test_hover_and_zoom_read_each_second_on_the_recordings_own_clock(browser, page, trend):
    browser.command("Emulation.setTimezoneOverride", timezoneId="Pacific/Auckland")
    browser.open(page)
    browser.command("Emulation.setTimezoneOverride", timezoneId="")
    text = browser.text()
    assert HOSTILE in text and browser.driver.title == "Recording night"
    assert all(said in text for said in ("uncalibrated", "110 - 25 R", "ratio, dst", "numpy"))
    assert not {"nan", "NaN", "None", "undefined", "null"} & set(re.findall(r"\w+", text))
    assert browser.js("return [...document.images].map(i => i.naturalWidth > 500)") == [True] * 2
    assert "none: nothing was recorded" in browser.hover(390, 92)
    assert "Reference sao2 91.5 %" in browser.hover(100, 92)

    browser.drag(280, 340, 92)
    for plot in range(4):
        assert x_range(browser, plot) == pytest.approx([280, 340], abs=1)
    for second in (299, 300, 330):
        read, row = browser.hover(second, 92), trend.iloc[second]
        assert read.startswith(f"{wall(second):%H:%M:%S %Z} SpO2 {row.spo2:.1f} %")
        assert f"Pulse {row.pulse_rate:.1f}" in read and f"dst {row.spo2_dst:.1f}" in read
        assert f"Reference pulse_rate {50 + second % 40}.0" in read
    assert browser.problems() == []


def test_an_event_opens_its_own_samples_beats_and_power_curve(browser, page, results, trend, light):
    events = results.table("events", recording="night").sort_values("value")
    browser.open(page)
    browser.click("#events tbody tr:nth-child(2) a")
    event = events.iloc[1]
    nadir = trend["spo2"][int(event.start_s) : int(event.end_s)].idxmin()
    assert browser.text("#moment-title") == f"Desaturation at {wall(event.start_s):%H:%M:%S %Z}"
    assert browser.driver.current_url.endswith("#event=2")
    assert f"Method ratio\t{trend['spo2_ratio'][nadir]:.1f} %" in browser.text("#values")

    def drawn(plot, glyph):
        return browser.js(
            "const [plot, glyph] = arguments; return Charts.plots()[plot].model.renderers"
            ".find(r => r.glyph.type == glyph).data_source.data",
            plot, glyph,
        )  # fmt: skip

    low, high = x_range(browser, 5)
    assert low < event.start_s and event.end_s < high
    for plot, channel in ((5, 0), (6, 1)):
        line = pd.DataFrame(drawn(plot, "Line")).dropna()
        samples = light[channel, np.rint(line["x"] * RATE_HZ).astype(int)]
        assert len(line) > 1000 and np.abs(line["y"] - samples).max() <= 0.003 * np.ptp(samples)
    for table, column, glyph in (("beats", "peak_s", "Scatter"), ("breaths", "time_s", "VSpan")):
        times = results.table(table, recording="night")[column]
        expected = times[times.between(low, high)].tolist()
        assert expected and drawn(5, glyph)["x"] == pytest.approx(expected, abs=0.006)
    curve = drawn(7, "Line")
    assert curve["x"][np.argmax(curve["y"])] == pytest.approx(event.value, abs=2)

    browser.click("#levelled")
    assert 1 < np.ptp(pd.Series(drawn(6, "Line")["y"]).dropna()) < 4  # The perfusion is 2 %.
    browser.click("[data-sort=time]")
    starts = browser.js("return [...document.querySelectorAll('#events a')].map(a => a.text)")
    assert starts == [f"{wall(s):%H:%M:%S %Z}" for s in sorted(events["start_s"])]
    browser.click("#next")
    assert starts[(starts.index(f"{wall(event.start_s):%H:%M:%S %Z}") + 1) % len(starts)] in (
        browser.text("#moment-title")
    )
    assert browser.problems() == []


def test_a_link_a_keyboard_and_a_printer(browser, page, trend, tmp_path):
    browser.open(page, "#t=510")
    assert "the worst of" in browser.text("#moment-detail")
    assert f"{trend['spo2'][510]:.1f} %" in browser.text("#values")
    browser.js("location.hash = 't=390'")
    browser.wait("return document.querySelector('#moment').dataset.samples == 0")
    browser.js("location.hash = 'event=999'; document.querySelector('#trends .stack').focus()")
    ActionChains(browser.driver).send_keys("+", Keys.RIGHT, Keys.RIGHT, Keys.ENTER).perform()
    browser.settle()
    second = int(browser.driver.current_url.partition("#t=")[2])
    assert np.ptp(x_range(browser)) == 300 and 301 <= second <= 302
    assert f"SpO2 {trend['spo2'][second]:.1f} %" in browser.tooltip()
    browser.pdf(tmp_path / "page.pdf")
    assert browser.js("return document.querySelectorAll('.printed').length") == 8
    assert browser.problems() == []


def test_on_a_phone_a_finger_scrolls_the_page_and_a_tap_reads(browser, page):
    def touch(*points):
        for kind, own in (("Start", points[:1]), *(("Move", [p]) for p in points[1:]), ("End", [])):
            fingers = [{"x": x, "y": y} for x, y in own]
            browser.command("Input.dispatchTouchEvent", type=f"touch{kind}", touchPoints=fingers)
        browser.settle()

    browser.open(page, width=390)
    touch(browser.point(390, 92))
    assert "nothing was recorded" in browser.tooltip()
    touch(*(browser.point(second, 92) for second in (100, 150, 200, 250)))
    assert x_range(browser) == pytest.approx([100, 250], abs=3)
    x, y = browser.point(150, 92)
    before = browser.js("return scrollY")
    touch(*((x, y - step) for step in range(0, 200, 40)))
    browser.wait(f"return scrollY > {before + 100}")
    assert browser.problems() == []


def test_thinning_keeps_every_nadir_peak_and_gap(browser, page):
    rng = np.random.default_rng(0)
    values = np.round(95 + rng.standard_normal(100_000), 1)
    spikes = np.arange(100, 99_900, 2500) + rng.integers(0, 100, 40)
    values[rng.integers(0, len(values), 300)] = values[50_300:50_900] = np.nan
    values[spikes], values[spikes[0] + np.array([-1, 1])] = rng.choice([60, 130], 40), np.nan
    browser.open(page)
    for first, last, pixels in ((0, 99_999, 330), (31_234.5, 77_000, 1000)):
        line = browser.driver.execute_async_script(
            "const [packed, view, done] = arguments;"
            "unpack(packed).then(values => done(new Series(values, 0).line(view)))",
            pack(values, 0.1), {"from": first, "to": last, "pixels": pixels},
        )  # fmt: skip
        x, y = (np.array(line[name], dtype=float) for name in "xy")
        seconds = np.rint(x[np.isfinite(x)]).astype(int)
        assert len(x) < 4000 and y[np.isfinite(x)] == pytest.approx(values[seconds])
        assert set(spikes[(spikes > first) & (spikes < last)]) <= set(seconds)
        missing = np.interp(np.rint(x), np.arange(len(values)), np.cumsum(np.isnan(values)))
        assert np.nanmax(np.diff(missing)) == 0


@pytest.mark.parametrize(
    ("recording", "plots", "said"),
    [
        ("pleth", 4, "There is no SpO2: no red and infrared pair."),
        ("dark", 5, "There is no SpO2: probe off."),
        ("brief", 5, "nothing was measured"),
        ("fast", 8, "the mean of 2 samples"),
    ],
)
def test_unusual_recordings_have_sensible_pages(browser, results, tmp_path, recording, plots, said):
    recording_page(results, recording, pictures=recording != "fast").save(tmp_path / "page.html")
    browser.open(tmp_path / "page.html")
    assert said in browser.text() and not re.search(r"\b(nan|NaN|undefined)\b", browser.text())
    assert "from the first sample" in browser.text() and browser.hover(1).startswith("0:00:01")
    assert browser.js("return Charts.plots().length") == plots
    assert browser.js("return document.querySelector('#moment').dataset.samples > 50")
    assert browser.problems() == []


def test_bounds_and_pauses_are_told_and_ranked(browser, tmp_path):
    curve = matching_curve()
    curve = replace(curve, ratio_range=(float(curve.ratio_at(97)), float(curve.ratio_at(85))))
    scenario = Scenario(
        duration_s=480, spo2=95, spo2_changes=((40, 70, 80), (110, 140, 99), (190, 200, 95)),
        pauses=((280, 283),), apnoeas=((360, 410),),
    )  # fmt: skip
    light = simulate(scenario, seed=1).signal
    found = oxbatch.analyze(light, RATE_HZ, wavelengths_nm=PAIR, calibration=curve)
    oxbatch.explore(found).save(tmp_path / "page.html")
    browser.open(tmp_path / "page.html")
    assert "SpO2 below 85.0 %" in browser.hover(90) and "SpO2 above 97.0 %" in browser.hover(165)
    assert "no beat for" in browser.hover(281) and "Breathing pause" in browser.hover(385)
    assert "at most 85.0" in browser.text(".headlines")
    kinds = re.findall(r"\t([A-Z][a-z ]+),", browser.text("#events tbody"))
    assert kinds[:4] == ["Desaturation", "Beyond the curve", "Pulse pause", "Breathing pause"]
    assert browser.problems() == []


def test_a_span_holds_nothing_of_the_rest(results, trend, light):
    html = recording_page(results, "night", start_s=130, stop_s=365, pictures=False).html("scripts")
    data = data_of(html)
    assert "Subject" not in html and "sao2" not in html
    own = trend["spo2"][130:365]
    assert unpacked(data["columns"]["spo2"]) == pytest.approx(own, abs=0.051, nan_ok=True)
    assert f"{own.min():.2f} %" in html and own.min() > trend["spo2"].min() + 4
    assert len(data["events"]) == 4 and len(unpacked(data["others"][0]["values"])) == 235
    times = [event[end] for event in data["events"] for end in ("start_s", "end_s")]
    times += [*unpacked(data["waveform"]["beats"]), *unpacked(data["waveform"]["breaths"])]
    assert min(times) >= 130 and max(times) <= 365
    held = np.concatenate([unpacked(t["rows"][1]) for t in data["waveform"]["tiles"].values()])
    assert held == pytest.approx(light[1, 8125:22813], abs=4)


def test_a_tight_budget_keeps_the_worst_events_and_says_so(results):
    html = recording_page(results, "night", waveform_mb=0.015, pictures=False).html("scripts")
    data, lacking = data_of(html), html.count("(no waveform here)")
    assert 0 < lacking < len(data["events"]) and f"lacks the waveform of {lacking} of" in html
    assert "8" in data["waveform"]["tiles"] and len(json.dumps(data["waveform"]["tiles"])) < 15_000


def test_a_lost_changed_or_damaged_archive_is_told(browser, light, tmp_path):
    archive = oxbatch.Archive(tmp_path / "a" / "archive", create=True)
    options = {"rate_hz": RATE_HZ, "wavelengths_nm": PAIR}
    archive.add("night", light[:, :6000], **options)
    oxbatch.run(archive, tmp_path / "results")

    def notices(**more):
        html = recording_page(tmp_path / "results", pictures=False, **more).html("scripts")
        return " ".join(re.findall(r'<p class="notice">(.*?)</p>', html))

    assert "has changed" not in notices() and "cannot be drawn" not in notices()
    archive.add("night", light[::-1, :6000], replace=True, **options)
    assert "has changed" in notices()
    moved = shutil.move(tmp_path / "a", tmp_path / "b")
    assert "cannot be drawn" not in notices(archive=moved / "archive")
    max((moved / "archive/night/signal").rglob("*"), key=lambda p: p.stat().st_size).unlink()
    assert "cannot be drawn" in notices(archive=moved / "archive")
    oxbatch.report(tmp_path / "results", out=tmp_path / "page.html")
    browser.open(tmp_path / "page.html", "#event=1")
    assert "Give its new place with --archive" in browser.text("#moment")
    assert "Desaturation" in browser.text("#moment-title") and browser.problems() == []


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    return tmp_path / "scratch"


def test_one_command_takes_a_file_to_its_page_and_leaves_nothing(
    cli, light, tmp_path, scratch, monkeypatch
):
    file, out = tmp_path / "finger.csv", tmp_path / "page.html"
    pd.DataFrame(light[:, :5000].T, columns=["a", "b"]).to_csv(file, index=False)
    flags = ("--rate", RATE_HZ, "--channel", "660=a", "--channel", "940=b", "--out", out)
    status, _, said = cli("report", file, "--out", out)
    assert status == 2 and "finger.csv" in said and "--channel" in said and not out.exists()
    status, _, said = cli("report", file, *flags, "--methods", "ratio", "--subject", "Ødegård")
    assert status == 0 and "a as 660 nm" in said and "Ødegård" in out.read_text("utf-8")
    found = oxbatch.analyze(light[:, :5000], RATE_HZ, wavelengths_nm=PAIR, methods="ratio")
    (method,) = data_of(out.read_text("utf-8"))["others"]
    expected = found["spo2_ratio"].to_numpy()
    assert unpacked(method["values"]) == pytest.approx(expected, abs=0.051, nan_ok=True)
    assert cli("report", file, *flags, "--out", file)[0] == 2 and file.read_text()[:3] == "a,b"

    monkeypatch.setattr(from_file, "run", lambda *_, **__: signal.raise_signal(signal.SIGTERM))
    assert cli("report", file, *flags)[0] == 128 + signal.SIGTERM
    assert not any(scratch.iterdir())
    assert {path.name for path in tmp_path.iterdir()} == {"finger.csv", "page.html", "scratch"}


def test_a_monitors_numerics_in_a_folder_of_several(cli, browser, results, tmp_path, scratch):
    times = pd.date_range("2026-03-01 23:58", periods=300, freq="s")
    (tmp_path / "logs").mkdir()
    for name, dip in (("first", 3), ("second", 9)):
        spo2 = 97 - dip * (np.abs(np.arange(300) - 150) < 15)
        table = pd.DataFrame({"Time": times, "SpO2": spo2, "Pulse": 61})
        table.to_csv(tmp_path / f"logs/{name}.csv", index=False)
    out = ("--out", tmp_path / "page.html")
    status, _, said = cli("report", tmp_path / "logs", *out)
    assert status == 2 and "first, second" in said
    status, _, said = cli("report", results.location, "night", "--rate", 50, *out)
    assert status == 2 and "analysed already" in said
    assert cli("report", tmp_path / "logs", "second", *out)[0] == 0 and not any(scratch.iterdir())
    browser.open(tmp_path / "page.html")
    assert browser.hover(150, 92).startswith("00:00:30 SpO2 88.0 % Pulse 61.0")
    assert "own readings" in browser.text() and "uncalibrated" not in browser.text()
    assert browser.problems() == []


def test_a_notebook_shows_the_same_figure(browser, light, trend, tmp_path):
    found = oxbatch.analyze(light, RATE_HZ, wavelengths_nm=PAIR)
    shown = oxbatch.explore(
        found.sel(time=slice(420, 599)), light, RATE_HZ, wavelengths_nm=PAIR, title=HOSTILE,
        start=START, timezone="Europe/Berlin",
    )  # fmt: skip
    (tmp_path / "cell.html").write_text(f"<meta charset=utf-8>{shown._repr_html_()}", "utf-8")
    browser.open(tmp_path / "cell.html")
    browser.driver.switch_to.frame(0)
    browser.wait("return 'ready' in document.documentElement.dataset")
    assert browser.text("h1") == HOSTILE
    assert f"SpO2\t{trend['spo2'].min():.1f} %" in browser.text("#values")
    browser.click("#events tbody tr:nth-child(2) a")
    assert "ranks 2 of 3" in browser.text("#moment-detail")
    assert browser.js("return document.querySelector('#moment').dataset.samples > 1000")
    assert browser.problems() == []
    assert "give explore the signal" in oxbatch.explore(found)._repr_html_()
    for wrong in ((found["spo2"],), (found.isel(time=slice(0, 99, 2)),), (found, light[0, :9], 60)):
        with pytest.raises(oxbatch.InputError):
            oxbatch.explore(*wrong)


@pytest.mark.parametrize("zone", ["America/St_Johns", "Australia/Lord_Howe", "Asia/Kathmandu"])
def test_both_clocks_agree_with_the_zone_through_a_year(browser, page, zone):
    start = datetime(2026, 1, 1, 12, 0, 0, 500_000, UTC)
    clock = Clock.of(start.isoformat(), zone, range(365 * 86400))
    seconds = np.random.default_rng(0).integers(0, 365 * 86400, 50).tolist()
    seconds += [shift.second + step for shift in clock.shifts[1:] for step in (-1, 0)]
    walls = [(start + timedelta(seconds=s)).astimezone(ZoneInfo(zone)) for s in seconds]
    form = "%b %H:%M:%S" + " %Z" * (zone != "Asia/Kathmandu")
    expected = [f"{wall:%a} {wall.day} {wall:{form}}" for wall in walls]
    assert list(map(clock.text, seconds)) == expected
    if not browser.driver.current_url.endswith(page.name):
        browser.open(page)
    script = "const clock = new Clock(arguments[0]); return arguments[1].map(s => clock.text(s))"
    assert browser.js(script, vars(clock), seconds) == expected


@pytest.mark.parametrize("scale", [0, 1e-6, 1, 1e4, 1e12])
def test_packing_loses_no_more_than_half_a_step(scale):
    values = scale * np.random.default_rng(1).standard_normal(500)
    values[::7] = np.nan
    packed = pack(values, 0.01)
    assert packed["step"] <= max(0.01, scale / 1e7)
    assert unpacked(packed) == pytest.approx(values, abs=0.501 * packed["step"], nan_ok=True)


def test_what_a_kind_of_recording_cannot_give_is_said_once_and_is_not_withheld(results, tmp_path):
    for archive in (None, tmp_path / "lost"):
        html = recording_page(results, "pleth", pictures=False, archive=archive).html()
        assert html.count("gives no perfusion index") == html.count("There is no SpO2") == 1
        assert "<td>The signal is not raw" not in html and "<td>No red and" not in html
    assert "<td>Probe off" in recording_page(results, "dark", pictures=False).html()

    times = pd.date_range("2026-03-01 23:58", periods=300, freq="s")
    table, out = pd.DataFrame({"Time": times, "SpO2": 97, "Pulse": 61}), tmp_path / "page.html"
    for extra, never in (
        ({}, True),
        ({"respiration_rate": np.where(table.index < 100, 14, np.nan)}, False),
    ):
        table.assign(**extra).to_csv(tmp_path / "log.csv", index=False)
        oxbatch.report(tmp_path / "log.csv", out=out)
        html = out.read_text("utf-8")
        assert html.count("The monitor gave no breathing rate") == 1
        assert (">Withheld<" not in html) == never and "breathing rhythm" not in html


def test_a_start_with_no_zone_takes_one_from_ingest_alone_and_opens_by_its_clock(cli, tmp_path):
    times = pd.date_range("2026-03-01 23:58:07", periods=600, freq="s")
    log, out, results = tmp_path / "log.csv", tmp_path / "page.html", tmp_path / "results"
    pd.DataFrame({"Time": times, "SpO2": 97, "Pulse": 61}).to_csv(log, index=False)
    oxbatch.ingest(log, tmp_path / "archive")
    oxbatch.run(tmp_path / "archive", results)
    zone = ("--timezone", "Europe/Berlin")
    for command in (("report", results, "--out", out), ("export", results, "--to", f"{out}.edf")):
        status, _, said = cli(*command, *zone)
        assert status == 2 and "no time zone to convert from" in said
    assert cli("report", log, "--out", out, "--at", "00:05", *zone)[0] == 0
    assert recording_data(out)["opening_s"] == 413 and "those of Europe/Berlin" in out.read_text()
    status, _, said = cli("report", results, "--out", out, "--at", "3:00")
    assert status == 2 and "from 23:58:07 to 00:08:06" in said


def test_a_clock_time_is_found_where_the_clock_first_shows_it():
    seconds = range(2 * 3600)
    clock = Clock.of(START + timedelta(seconds=7.4), "Europe/Berlin", seconds)
    shown = [clock.text(second)[:8] for second in seconds]
    for text in ("02:55", "02:55:03", "02:57", "02:10", "03:30:15"):
        first = next(second for second in seconds if shown[second].startswith(text))
        assert clock.second_at(time.fromisoformat(text), seconds) == first
    with pytest.raises(oxbatch.InputError, match="gives no date"):
        Clock.of(None, None, seconds).second_at(time(0, 5), seconds)
