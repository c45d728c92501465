"""Export to EDF+, judged by EDFlib's strict reader and by reading it back."""

import shutil
import warnings
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pyedflib
import pytest
from support.patients import patient

import oxbatch
from oxbatch.results.edf_light import _scale
from oxbatch.simulator import Scenario, simulate

START = datetime.fromisoformat("2026-03-02T22:41:07.118+01:00")
HOSTILE = "Zoë \x14O'Neil\x15\x00\n+1@@SpO2 李" + "x" * 90
LONG_ID = "ward 3/é@@" + "李" * 60
COLUMNS = {"SpO2": "spo2", "Pulse": "pulse_rate", "Resp rate": "respiration_rate"}
COLUMNS |= {"Perfusion index": "perfusion_index", "Uncertainty": "spo2_sd"}


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("edf")
    archive = oxbatch.Archive(folder / "archive", create=True)
    light = patient(seconds=241, dip=8)[0]
    light = np.rint(light / light.mean() * 200_000)
    light[:, 1250:2500] = np.nan
    pair = {"rate_hz": 62.5, "wavelengths_nm": (660, 940)}
    archive.add("night", light, start=START, subject="p-17", **pair)
    short = light[:, 2500:4400]
    archive.add(LONG_ID, short, subject=HOSTILE, **pair)
    archive.add("shifted", short, start=datetime(2150, 5, 6, 23, 1, 2), **pair)
    archive.add("odd", short[0] * 1e-12, rate_hz=62.47, start=datetime(2026, 7, 1, 22, tzinfo=UTC))
    falling = Scenario(duration_s=120, spo2_changes=((40, 70, 65),))
    down_to_80 = oxbatch.Curve("linear", (110, -25), (0.5, 1.2))
    archive.add("low", simulate(falling, seed=4).signal, calibration=down_to_80, **pair)
    archive.add("broken", short, **pair)
    (folder / "archive/broken/signal/c.0.0").unlink()
    oxbatch.run(archive, folder / "results")
    return SimpleNamespace(
        archive=archive, folder=folder, results=oxbatch.Results(folder / "results"), light=light
    )


def exported(stores, path, recording, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", oxbatch.OxbatchWarning)
        oxbatch.export_edf(stores.results, path, recording=recording, **options)
    return opened(path, [str(w.message) for w in caught if w.category is oxbatch.OxbatchWarning])


def opened(path, cautions=()):
    with pyedflib.EdfReader(str(path)) as file:
        assert file.filetype == pyedflib.FILETYPE_EDFPLUS
        labels = file.getSignalLabels()
        return SimpleNamespace(
            signals={label: file.readSignal(n) for n, label in enumerate(labels)},
            headers=dict(zip(labels, file.getSignalHeaders(), strict=True)),
            annotations=list(zip(*file.readAnnotations(), strict=True)),
            start=file.getStartdatetime().replace(microsecond=0),
            fraction_s=file.starttime_subsecond / 1e7,
            patient=path.read_bytes()[8:88].decode("ascii"),
            identification=path.read_bytes()[88:168].decode("ascii"),
            cautions=cautions,
        )


def covered(edf, wanted, seconds):
    mask = np.zeros(seconds, dtype=bool)
    for onset, duration, text in edf.annotations:
        mask[round(onset) : round(onset + duration)] |= wanted(text)
    return mask


def test_values_events_and_the_start_are_those_of_the_results(stores, tmp_path, cli):
    path = tmp_path / "night.EDF"
    assert cli("export", stores.results.location, "--to", path, "--recording", "night")[0] == 0
    edf, trend = opened(path), stores.results.table("trend", recording="night")
    assert list(edf.signals) == list(COLUMNS)
    assert [edf.headers[label]["dimension"] for label in ("SpO2", "Pulse")] == ["%", "bpm"]
    for label, column in COLUMNS.items():
        missing = trend[column].isna().to_numpy()
        assert 0 < missing.sum() < 241 and np.array_equal(edf.signals[label] == 0, missing)
        np.testing.assert_allclose(edf.signals[label], trend[column].fillna(0), atol=0.0063)
        named = "SpO2" if label == "Uncertainty" else label
        told = covered(edf, lambda text, named=named: named in text and "withheld" in text, 241)
        assert np.array_equal(told, missing)
    assert covered(edf, lambda text: "SpO2" in text and text.endswith(": gap"), 241)[20:40].all()
    falls = stores.results.table("events", recording="night").query("kind == 'desaturation'")
    assert len(falls) and [a[:2] for a in edf.annotations if a[2] == "Desaturation"] == list(
        zip(falls["start_s"], falls["end_s"] - falls["start_s"], strict=True)
    )
    assert (edf.start, edf.fraction_s) == (datetime(2026, 3, 2, 22, 41, 7), 0.118)
    assert edf.patient.split()[0] == "p-17"
    assert edf.identification.split()[2:] == [
        "night", "X", f"oxbatch_{oxbatch.__version__}", "uncalibrated",
    ]  # fmt: skip


def test_ingest_reads_it_back_with_the_withheld_seconds_missing(stores, tmp_path):
    oxbatch.export(stores.results, "trend", tmp_path / "night.edf", recording="night")
    assert not oxbatch.ingest([tmp_path / "night.edf"], tmp_path / "archive").failures
    oxbatch.run(tmp_path / "archive", tmp_path / "results")
    assert oxbatch.Archive(tmp_path / "archive")["night"].start == "2026-03-02T22:41:07.118000"
    ours = stores.results.table("trend", recording="night").set_index("time_s")
    back = oxbatch.Results(tmp_path / "results").table("trend").set_index("time_s")
    for column in list(COLUMNS.values())[:4]:
        np.testing.assert_allclose(back[column].reindex(ours.index), ours[column], atol=0.0063)
    # With one recording, none need be named.
    oxbatch.export_edf(tmp_path / "results", tmp_path / "again.edf")
    assert opened(tmp_path / "again.edf").identification.split()[-1] == "device"


def test_users_text_breaks_nothing_and_an_unknown_start_is_said_to_be(stores, tmp_path):
    edf = exported(stores, tmp_path / "a.edf", LONG_ID)
    assert len(edf.patient.split()) == 4 and len(edf.identification.split()) == 6
    assert edf.identification.startswith("Startdate X ") and edf.start == datetime(1985, 1, 1)
    texts = [text for _, _, text in edf.annotations]
    assert any(text.startswith("Recording ward 3/é@李李") for text in texts)
    assert any("start is unknown" in text for text in texts) and "unknown" in edf.cautions[0]


def test_a_year_that_edf_cannot_hold_keeps_its_time_of_day(stores, tmp_path):
    edf = exported(stores, tmp_path / "a.edf", "shifted")
    assert edf.start == datetime(1985, 1, 1, 23, 1, 2) and "2150-05-06" in edf.cautions[0]
    assert any("2150-05-06" in text for _, _, text in edf.annotations)


def test_time_below_the_curve_has_no_number_and_is_named(stores, tmp_path):
    edf = exported(stores, tmp_path / "a.edf", "low")
    below = stores.results.table("trend", recording="low")["spo2_below"].notna().to_numpy()
    assert below.sum() > 20 and not edf.signals["SpO2"][below].any()
    assert np.array_equal(
        covered(edf, lambda text: text.startswith("BAD SpO2 is below 80 %"), 120), below
    )


def test_the_raw_light_is_exact_where_it_fits_and_its_gaps_are_told(stores, tmp_path):
    trends = exported(stores, tmp_path / "a.edf", "night", light=True)
    edf = opened(tmp_path / "a.light.edf")
    # A reader that brings a file to one rate has nothing to resample.
    assert {header["sample_frequency"] for header in trends.headers.values()} == {1}
    assert list(edf.signals) == ["Light 660 nm", "Light 940 nm"]
    assert (edf.start, edf.fraction_s) == (trends.start, trends.fraction_s)
    bad = covered(trends, lambda text: text.startswith("BAD"), 241)
    assert bad.any() and np.array_equal(bad, trends.signals["SpO2"] == 0)
    for label, light in zip(("Light 660 nm", "Light 940 nm"), stores.light, strict=True):
        known = np.flatnonzero(np.isfinite(light))
        assert edf.headers[label]["sample_frequency"] == 62.5
        np.testing.assert_allclose(edf.signals[label][known], light[known], rtol=0, atol=1e-6)
    lost = covered(edf, lambda text: "light missing" in text, 242)
    assert np.flatnonzero(lost[:240]).tolist() == list(range(20, 40))
    assert (241, 1, "After the recording") in edf.annotations


def test_tiny_values_at_an_odd_rate_keep_their_time_on_another_clock(stores, tmp_path):
    edf = exported(stores, tmp_path / "a.edf", "odd", light=True, timezone="Asia/Kolkata")
    assert edf.start == datetime(2026, 7, 2, 3, 30) and not edf.cautions
    assert not any(text.startswith("BAD") for _, _, text in edf.annotations)
    own, edf = stores.archive.read("odd")[0], opened(tmp_path / "a.light.edf")
    expected = np.interp(np.arange(1890) / 63, np.arange(len(own)) / 62.47, own)
    found = edf.signals["Pleth"][:1890] * float(edf.headers["Pleth"]["dimension"])
    np.testing.assert_allclose(found, expected, rtol=0, atol=np.ptp(own) / 1000)


def test_any_range_of_light_fits_the_header_with_room_for_the_missing_code():
    rng = np.random.default_rng(0)
    for _ in range(2000):
        ends = rng.choice([-1, 1], 2) * 10.0 ** (rng.uniform(-12, 12) + rng.uniform(-2, 0, 2))
        low, high = np.sort(np.rint(ends) if rng.random() < 0.5 else ends)
        power, bottom, top = _scale(low, high)
        assert bottom + (top - bottom) / 65535 / 2 < low / 10.0**power <= high / 10.0**power <= top
        assert max(len(str(bottom)), len(str(top))) <= 8


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ((), "Choose with --recording from: low, night"),
        (("--recording", "nihgt"), "Did you mean 'night'"),
        (("--recording", "broken"), "since it failed"),
        (("--recording", "night", "--table", "beats"), "Write beats as .csv"),
        (("--recording", "night", "--timezone", "Mars/Olympus"), "Mars/Olympus"),
        (("--recording", "shifted", "--timezone", "UTC"), "no time zone"),
        (("--light", "--to", "trend.csv"), "--light is for EDF"),
    ],
)
def test_a_refusal_says_why_and_leaves_an_older_file(stores, tmp_path, cli, options, said):
    (tmp_path / "a.edf").write_text("older")
    status, _, message = cli(
        "export", stores.results.location, "--to", tmp_path / "a.edf", *options
    )
    assert status == 2 and said in message
    assert [path.read_text() for path in tmp_path.iterdir()] == ["older"]


def test_no_recording_and_a_write_that_fails_leave_no_file(stores, tmp_path, monkeypatch):
    oxbatch.run(oxbatch.Archive(tmp_path / "archive", create=True), tmp_path / "results")
    with pytest.raises(oxbatch.InputError, match="no finished recording"):
        oxbatch.export_edf(tmp_path / "results", tmp_path / "out/a.edf")

    def half(_, path):
        shutil.copy(__file__, path)
        raise OSError("No space left on device")

    monkeypatch.setattr("edfio.Edf.write", half)
    with pytest.raises(OSError, match="No space"):
        oxbatch.export_edf(stores.results, tmp_path / "out/a.edf", recording="night")
    assert not list((tmp_path / "out").iterdir())


def test_results_of_the_first_format_are_exported(tmp_path, pytestconfig):
    results = oxbatch.Results(pytestconfig.rootpath / "tests/project/released/format-1/results")
    id = results.table("summary")["recording"][0]
    edf = exported(SimpleNamespace(results=results), tmp_path / "a.edf", id)
    expected = results.table("trend", recording=id)["spo2"].fillna(0)
    np.testing.assert_allclose(edf.signals["SpO2"], expected, atol=0.0051)
