"""Every command's arguments. This module imports nothing heavy."""

import argparse
import re
from argparse import ArgumentParser
from datetime import time
from typing import Any

from oxbatch.version import __version__

_EXIT = (
    "Exit status: 0 all done; 1 some recordings failed, or the run stopped and can resume; "
    "2 refused, nothing changed."
)


def duration(text: str) -> float:
    match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*(s|m|min|h|d)?", text.strip())
    if not match or not float(match[1]):
        raise argparse.ArgumentTypeError(f"{text!r} is not a duration such as 90s, 30m, 8h or 2d")
    return float(match[1]) * {"m": 60, "min": 60, "h": 3600, "d": 86400}.get(match[2], 1)


def moment(text: str) -> float | time:
    try:
        return time(*map(int, text.split(":", 2))) if ":" in text else duration(text)  # type: ignore[arg-type]
    except (ValueError, OverflowError, argparse.ArgumentTypeError):
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither a clock time such as 00:05 nor a duration such as 90m"
        ) from None


def numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(float(item) for item in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a list of numbers with commas between"
        ) from None


def lag(text: str) -> float | str:
    try:
        return text if text == "find" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither seconds nor find") from None


def assignment(text: str) -> tuple[str, str]:
    what, _, column = text.partition("=")
    if not column:
        raise argparse.ArgumentTypeError(f"{text!r} is not WHAT=COLUMN, such as 660=RED")
    return what, column


def build() -> ArgumentParser:
    parser = ArgumentParser(
        prog="oxbatch",
        description="SpO2, pulse and breathing from raw pulse-oximeter light. "
        "Research software, not a medical device.",
        epilog=_EXIT,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"oxbatch {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module, summary, add in (
        (
            "demo",
            "demonstration",
            "run a simulated ward, print each method's error, and write its pages",
            _demo,
        ),
        (
            "simulate",
            "storing",
            "write simulated recordings, with their truth, to an archive",
            _simulate,
        ),
        ("ingest", "storing", "put files or folders of recordings into an archive", _ingest),
        ("run", "running", "analyse an archive into Parquet tables, skipping what is done", _run),
        ("export", "storing", "write a table as CSV or Parquet, or a night as EDF+", _export),
        ("calibrate", "uses", "fit a calibration curve to reference readings", _calibrate),
        ("validate", "validating", "judge a frozen curve or a monitor on new subjects", _validate),
        ("firmware", "validating", "write a curve as a C header and a lookup table", _firmware),
        ("study", "uses", "compare groups of subjects, or two sets of results", _study),
        ("nightly", "uses", "ingest, analyse and report a ward's new data", _nightly),
        (
            "report",
            "reporting",
            "write one recording's page, from its file or from results",
            _report,
        ),
        ("forget", "storing", "erase a subject or a recording from everything, for good", _forget),
        ("info", "inspecting", "describe an archive, results or a calibration", _info),
        ("verify", "inspecting", "check an archive or results against their checksums", _verify),
        ("doctor", "doctoring", "say which back end would run, and why", _doctor),
    ):
        # Abbreviations would break as soon as a later release adds a flag that shares a prefix.
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=_EXIT,
            allow_abbrev=False,
        )
        command.set_defaults(module=module)
        add(command)
    return parser


def _no_prefect(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--no-prefect", action="store_true", help="do the same without starting Prefect"
    )


def _force(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--force",
        action="store_true",
        help="go on though most recordings would lose their results, or the archive is another",
    )


def _doctor(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--benchmark",
        action="store_true",
        help="also check each back end against NumPy and time it; status 1 if one fails",
    )


def _backend(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--backend", default="auto", metavar="NAME", help="auto (default), numpy, numba or cupy"
    )
    parser.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="local Dask workers; default one a core; 0 for no cluster",
    )


def _scheduler(parser: ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="use a running Dask cluster")
    for name, what in (
        ("ca", "CA certificate"),
        ("cert", "client certificate"),
        ("key", "client key"),
    ):
        parser.add_argument(f"--tls-{name}", metavar="FILE", help=f"the cluster's {what}")


def _text_options(parser: Any) -> None:
    parser.add_argument("--time", metavar="COLUMN", help="the time column, or none to ignore it")
    parser.add_argument("--time-unit", metavar="UNIT", help="s, ms, us, ns, min, h or d")
    parser.add_argument("--sheet", metavar="NAME", help="of a workbook; default the largest")
    parser.add_argument(
        "--timezone", metavar="NAME", help="of dates that state none, such as Europe/Berlin"
    )
    parser.add_argument("--date-order", metavar="dmy|mdy|ymd", help="for dates such as 01/02/2026")
    parser.add_argument(
        "--decimal", metavar=".|,", help="the decimal mark, for numbers such as 1,234"
    )
    parser.add_argument(
        "--encoding", metavar="NAME", help="for text that is not UTF and not Windows-1252"
    )


def _demo(parser: ArgumentParser) -> None:
    parser.add_argument("--out", metavar="FOLDER", help="keep the archive, results and pages here")
    _backend(parser)
    _no_prefect(parser)


def _simulate(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("archive", metavar="ARCHIVE")
    add("--recordings", type=int, default=1, metavar="N", help="default 1")
    add("--duration", type=duration, default=600.0, help="of each, such as 8h; default 10m")
    add("--seed", type=int, default=0, metavar="S", help="default 0")
    add(
        "--kind",
        help="rest, random, dips, tapping, low-perfusion, coupling or faults, by default each in "
        "turn; or exercise, arousals, ectopic, fibrillation, pauses, tachycardia or infant",
    )
    add(
        "--wavelengths",
        type=numbers,
        default=(660.0, 940.0),
        metavar="NM,NM",
        help="2 to 16; default 660,940",
    )
    add("--rate", type=float, default=62.5, metavar="HZ", help="default 62.5")
    add("--accelerometer", action="store_true", help="also store three axes of acceleration")
    add("--multiplexed", action="store_true", help="store the raw detector stream, with room light")
    add("--curve", metavar="FILE", help="also write the simulated sensor's own calibration here")
    add("--replace", action="store_true", help="overwrite recordings of the same ids")


def _reading(parser: Any) -> None:
    add = parser.add_argument
    add(
        "--channel",
        type=assignment,
        action="append",
        metavar="WHAT=COLUMN",
        help="WHAT is nm, ambient, pleth, ecg, impedance or acceleration (once for each axis, in "
        "any unit); COLUMN is a name or a position from 1",
    )
    add(
        "--reading",
        type=assignment,
        action="append",
        metavar="WHAT=COLUMN",
        help="a monitor's own spo2, sao2, pulse_rate, heart_rate, respiration_rate or "
        "perfusion_index, under an unusual name",
    )
    add("--rate", type=float, metavar="HZ", help="needed where there is no time column or header")
    add(
        "--manifest", metavar="TABLE", help="gives each file's subject, sensor, start and time zone"
    )
    add(
        "--sensor",
        action="append",
        default=[],
        metavar="PROFILE.toml",
        help="a device's columns, wavelengths and calibration",
    )
    add("--subject", help="for files that the manifest gives none")
    add("--id", help="the recording's id, in place of the file's name")
    add(
        "--allow-truncated",
        action="store_true",
        help="take a text or EDF file up to where it is cut",
    )


def _ingest(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("sources", nargs="+", metavar="SOURCE", help="a file, folder or zip, on a disk or at s3://")
    add(
        "--into",
        required=True,
        metavar="ARCHIVE",
        help="a folder or s3:// address; made if missing",
    )
    _reading(parser)
    existing = parser.add_mutually_exclusive_group().add_argument
    existing("--replace", action="store_true", help="overwrite other content under the same id")
    existing("--append", action="store_true", help="continue the recording of the same id")
    add(
        "--dry-run", action="store_true", help="say what would be taken for what, and store nothing"
    )
    add(
        "--workers",
        type=int,
        metavar="N",
        help="files read at once on this machine; default one a core, up to 4",
    )
    _scheduler(parser)
    add(
        "--prefect",
        action=argparse.BooleanOptionalAction,
        help="whether to run as a Prefect flow; by default, only with --scheduler",
    )
    _text_options(parser)


def _analysis(parser: Any) -> None:
    add = parser.add_argument
    add(
        "--methods",
        default="",
        metavar="all|a,b",
        help="extra columns: ratio, dst, sct, ica, envelope",
    )
    add(
        "--calibration",
        action="append",
        metavar="FILE",
        help="a curve; repeat it for mixed sensors",
    )
    add("--settings", metavar="FILE.toml", help="the methods' and events' options")


def _run(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("archive", metavar="ARCHIVE")
    add("--out", required=True, metavar="RESULTS", help="a folder or s3:// address")
    _analysis(parser)
    _backend(parser)
    _scheduler(parser)
    add(
        "--shard-size",
        type=duration,
        metavar="DURATION",
        help="signal in each Dask task, such as 16h",
    )
    _force(parser)
    _no_prefect(parser)


def _export(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("results", metavar="RESULTS")
    add(
        "--table",
        default="trend",
        metavar="NAME",
        help="trend (default), beats, breaths, events, summary, qrs, impedance, channels "
        "or reference",
    )
    add("--to", required=True, metavar="FILE.csv|FILE.parquet|FILE.edf|-")
    add("--recording", metavar="ID", help="only this recording's rows; EDF holds one")
    add("--timezone", metavar="ZONE", help="for EDF: give the start on this zone's clock")
    add("--light", action="store_true", help="for EDF: write the raw light to NAME.light.edf")
    add("--archive", help="for --light: where the archive is, if it has moved")


def _calibrate(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("results", metavar="RESULTS")
    add(
        "--reference",
        metavar="TABLE",
        help="readings; default the recordings' own reference series",
    )
    add("--out", required=True, metavar="CURVE.json")
    add("--report", metavar="FILE.html", help="default beside the curve")
    add(
        "--cohort",
        metavar="TABLE",
        help="covariates by subject or recording, for differential bias",
    )
    add("--series", metavar="NAME", help="which reference series, such as spo2_2")
    add("--sensor", metavar="NAME", help="calibrate this sensor's recordings alone")
    add(
        "--kind",
        help="linear, quadratic, rational or lookup; default the best on left-out subjects",
    )
    add(
        "--composite",
        action=argparse.BooleanOptionalAction,
        help="force or forbid weights for three or more wavelengths",
    )
    add("--lag", type=float, metavar="SECONDS", help="how late the reference reads; default found")
    add("--arms-limit", type=float, default=3.0, metavar="POINTS", help="default 3")
    add("--group-bias-limit", type=float, default=1.5, metavar="POINTS", help="default 1.5")
    _skin(parser)
    _text_options(parser)
    _no_prefect(parser)


def _skin(parser: ArgumentParser) -> None:
    for flag, what in (("--monk", "Monk tones"), ("--ita", "individual typology angles")):
        parser.add_argument(flag, metavar="COLUMN", help=f"holds {what}, if not named for them")


def _validate(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("results", metavar="RESULTS")
    add("--reference", required=True, metavar="TABLE", help="readings, such as blood gases")
    add("--cohort", metavar="TABLE", help="skin tone and other covariates, by subject or recording")
    add(
        "--lag",
        type=lag,
        default=0.0,
        metavar="SECONDS|find",
        help="how late the reference reads; default 0; find tunes it on the data being judged",
    )
    add("--out", required=True, metavar="PAGE.html")
    add("--tables", metavar="FOLDER", help="also write pairs.csv and the other tables")
    add("--yardsticks", metavar="FILE.toml|fda-2025-draft", help="default Arms under 3")
    add("--arms-limit", type=float, metavar="POINTS", help="in place of the yardsticks' own")
    add("--series", metavar="NAME", help="judge this stored series of a monitor, such as spo2")
    add("--source", metavar="light|device", help="judge these recordings alone")
    add("--sensor", metavar="NAME", help="judge this sensor's recordings alone")
    _skin(parser)
    _text_options(parser)
    _no_prefect(parser)


def _firmware(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("curve", metavar="CURVE.json")
    add("--header", metavar="FILE.h", help="C99, in floating and in fixed point")
    add("--table", metavar="FILE.csv", help="the lookup table")
    add("--prefix", default="oxbatch_curve", help="of the header's names; default oxbatch_curve")


def _study(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("results", metavar="RESULTS")
    add("--out", default="study.html", metavar="FILE.html", help="default study.html")
    add("--cohort", metavar="TABLE", help="covariates by subject or recording")
    add(
        "--include",
        action="append",
        default=[],
        metavar="RULE",
        help="such as 'coverage >= 0.7'; repeat for more",
    )
    add("--group-by", metavar="COLUMN")
    add(
        "--adjust-for",
        action="append",
        default=[],
        metavar="COLUMN",
        help="a covariate to hold equal between the groups; repeat for more",
    )
    add("--blood-gas", metavar="TABLE", help="SaO2 readings, for occult hypoxaemia")
    add("--sao2-below", type=float, default=88.0, metavar="PERCENT", help="default 88")
    add(
        "--spo2-range", type=numbers, default=(92.0, 96.0), metavar="LOW,HIGH", help="default 92,96"
    )
    add("--compare", metavar="RESULTS", help="other results of the same recordings")
    add("--compare-column", metavar="COLUMN", help="another method's column, such as spo2_dst")
    add("--tables", metavar="FOLDER", help="also write the tables as CSV")
    _text_options(parser)
    _no_prefect(parser)


def _nightly(parser: ArgumentParser) -> None:
    parser.add_argument("config", metavar="WARD.toml")
    parser.add_argument("--serve", action="store_true", help="keep running, on the ward's schedule")
    parser.add_argument(
        "--port",
        type=int,
        default=4200,
        help="of the Prefect server that --serve starts if none is set; default 4200",
    )
    _force(parser)
    _no_prefect(parser)


def _report(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("results", metavar="FILE|RESULTS", help="any file that ingest takes, or results")
    add("recording", nargs="?", metavar="RECORDING", help="may be left out if there is only one")
    add("--out", default="report.html", metavar="FILE.html", help="default report.html")
    add("--archive", metavar="ARCHIVE", help="if it has moved since the run")
    add(
        "--at",
        type=moment,
        metavar="TIME",
        help="the moment to open on: 00:05 by the clock, or 90m from the start; default the worst",
    )
    add(
        "--waveform-mb",
        type=float,
        metavar="MB",
        help="the most that the waveform may add to the page; default 7",
    )
    of_file = parser.add_argument_group("for a FILE, as for ingest and run")
    _reading(of_file)
    _text_options(of_file)
    _analysis(of_file)
    of_file.add_argument("--backend", default="auto", metavar="NAME", help="default auto")


def _forget(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("where", metavar="WARD.toml|ARCHIVE")
    whom = parser.add_mutually_exclusive_group(required=True).add_argument
    whom("--subject", metavar="ID", help="erase all of this subject's recordings")
    whom("--recording", metavar="ID", help="erase this recording")
    add(
        "--results",
        action="append",
        default=[],
        metavar="RESULTS",
        help="results of that archive to erase from; repeat for more. A ward's own need no naming",
    )
    add("--dry-run", action="store_true", help="say what would be erased, and erase nothing")


def _info(parser: ArgumentParser) -> None:
    parser.add_argument("path", metavar="ARCHIVE|RESULTS|CURVE.json")


def _verify(parser: ArgumentParser) -> None:
    parser.add_argument("path", metavar="ARCHIVE|RESULTS")
    parser.add_argument(
        "--repair",
        action="store_true",
        help="drop damaged results for the next run to remake, and move extra files aside",
    )
