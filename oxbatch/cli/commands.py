"""Every command with its help and its arguments, from which the reference is written too."""

from argparse import ArgumentParser, BooleanOptionalAction
from collections.abc import Callable
from typing import NamedTuple

from . import shared_flags as shared
from .values import duration, lag, moment, numbers

AddArguments = Callable[[ArgumentParser], None]
_ARCHIVE = "the archive's folder or s3:// address"
_RESULTS = "the folder or s3:// address that `oxbatch run` wrote"


class Command(NamedTuple):
    name: str
    module: str
    """The module beside this one that has a function of the command's name."""
    summary: str
    details: str
    examples: tuple[str, ...]
    add_arguments: AddArguments

    @property
    def description(self) -> str:
        return f"{self.summary[0].upper()}{self.summary[1:]}. {self.details}"


COMMANDS: list[Command] = []


def _command(
    module: str, summary: str, details: str, *examples: str
) -> Callable[[AddArguments], None]:
    """Declares the command that is named as the function which adds its arguments."""
    return lambda add: COMMANDS.append(
        Command(add.__name__, module, summary, details, examples, add)
    )


@_command(
    "demonstration",
    "run a simulated ward, print each method's error, and write its pages",
    "It needs no data of your own.",
    "oxbatch demo --out demo",
)
def demo(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        metavar="FOLDER",
        help="keep the archive, results and pages here; by default only the pages are kept, in "
        "oxbatch-demo",
    )
    shared.backend(parser)
    shared.workers(parser)
    shared.no_prefect(parser)


@_command(
    "storing",
    "write simulated recordings, with their truth, to an archive",
    "Their ids are sim-0001 onward, and the truth is stored as reference series.",
    "oxbatch simulate trial.zarr --recordings 3 --duration 5m --seed 1 --curve true-curve.json",
)
def simulate(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("archive", metavar="ARCHIVE", help=f"{_ARCHIVE}; it is made if it is missing")
    add(
        "--recordings",
        type=int,
        default=1,
        metavar="N",
        help="the number of recordings (default %(default)s)",
    )
    add(
        "--duration",
        type=duration,
        default="10m",
        help="the length of each, such as 90s, 30m, 8h or 2d (default %(default)s)",
    )
    add(
        "--seed",
        type=int,
        default=0,
        metavar="S",
        help="the same seed gives the same recordings (default %(default)s)",
    )
    add(
        "--kind",
        help="the kind of patient: rest, random, dips, tapping, low-perfusion, coupling or faults, "
        "by default each in turn; or exercise, arousals, ectopic, fibrillation, pauses, "
        "tachycardia or infant",
    )
    add(
        "--wavelengths",
        type=numbers,
        default="660,940",
        metavar="NM,NM",
        help="up to 16 wavelengths, from 500 to 1000 nm (default %(default)s)",
    )
    add(
        "--rate",
        type=float,
        default=62.5,
        metavar="HZ",
        help="the sample rate in Hz (default %(default)g)",
    )
    add("--accelerometer", action="store_true", help="also store three axes of acceleration")
    add("--multiplexed", action="store_true", help="store the raw detector stream, with room light")
    add("--curve", metavar="FILE", help="also write the simulated sensor's own calibration here")
    add("--replace", action="store_true", help="overwrite recordings of the same ids")


@_command(
    "storing",
    "put files or folders of recordings into an archive",
    "A recording's id is its file's name without endings, with its path inside a folder that was "
    "given. The same file again changes nothing, and a file that fails stops no other.",
    "oxbatch ingest drop --into ward.zarr --dry-run",
    "oxbatch ingest night.csv --into ward.zarr --channel 660=red --channel 940=ir --subject P7",
)
def ingest(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("sources", nargs="+", metavar="SOURCE", help="a file, folder or zip, on a disk or at s3://")
    add("--into", required=True, metavar="ARCHIVE", help=f"{_ARCHIVE}; it is made if it is missing")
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
        help="the number of files that this machine reads at once; by default one a core, up to 4",
    )
    add(
        "--prefect",
        action=BooleanOptionalAction,
        help="whether to run as a Prefect flow; by default, only with --scheduler",
    )
    shared.recordings(parser)
    shared.text(parser)
    shared.scheduler(parser)


@_command(
    "running",
    "analyse an archive into Parquet tables, skipping what is done",
    "The results change only when the run reaches its end. After an interruption, the same "
    "command goes on from where it stopped.",
    "oxbatch run ward.zarr --out results --methods ratio,dst --calibration curve.json",
    "oxbatch run ward.zarr --out results --backend numba --workers 0 --settings settings.toml",
    "oxbatch run s3://ward/archive --out s3://ward/results --scheduler tcp://10.0.0.1:8786",
)
def run(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("archive", metavar="ARCHIVE", help=_ARCHIVE)
    add("--out", required=True, metavar="RESULTS", help="the results' folder or s3:// address")
    shared.backend(parser)
    shared.workers(parser)
    add(
        "--shard-size",
        type=duration,
        metavar="DURATION",
        help="the length of signal in each Dask task, such as 30m or 16h; by default it is chosen "
        "from the work and the workers",
    )
    shared.force(parser)
    shared.no_prefect(parser)
    shared.analysis(parser)
    shared.scheduler(parser)


@_command(
    "storing",
    "write a table as CSV or Parquet, or a night as EDF+",
    "An EDF file holds one recording's trend and events, with 0 wherever a value is withheld.",
    "oxbatch export results --table summary --to summary.csv",
    "oxbatch export results --recording bed-1 --to night.edf --light",
)
def export(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("results", metavar="RESULTS", help=_RESULTS)
    add(
        "--table",
        default="trend",
        metavar="NAME",
        help="the table: trend, beats, breaths, events, summary, qrs, impedance, channels or "
        "reference (default %(default)s)",
    )
    add(
        "--to",
        required=True,
        metavar="FILE.csv|FILE.parquet|FILE.edf|-",
        help="the file to write, whose ending gives its format; - is CSV on standard output",
    )
    add(
        "--recording",
        metavar="ID",
        help="write only this recording's rows; EDF needs it if there are several",
    )
    add("--timezone", metavar="ZONE", help="for EDF: give the start on this zone's clock")
    add("--light", action="store_true", help="for EDF: also write the raw light to NAME.light.edf")
    add("--archive", help="for --light: where the archive is, if it has moved")


@_command(
    "uses",
    "fit a calibration curve to reference readings",
    "It writes the curve, and a page with its errors on pairs that were left out of the fit.",
    "oxbatch calibrate results --reference gases.csv --kind quadratic --out fitted.json",
)
def calibrate(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("results", metavar="RESULTS", help=_RESULTS)
    add(
        "--reference",
        metavar="TABLE",
        help="readings, with the columns recording, spo2 or sao2 in %%, and optionally time_s or a "
        "timestamp; by default the reference series that are stored with the recordings",
    )
    add("--out", required=True, metavar="CURVE.json", help="the file to write the curve to")
    add("--report", metavar="FILE.html", help="the page to write; by default beside the curve")
    add(
        "--cohort",
        metavar="TABLE",
        help="covariates by subject or recording, between whose groups the bias is compared",
    )
    add("--series", metavar="NAME", help="which stored series is the reference, such as spo2_2")
    add("--sensor", metavar="NAME", help="calibrate this sensor's recordings alone")
    add(
        "--kind",
        help="the kind of curve: linear, quadratic, rational or lookup; by default it is chosen by "
        "its error on left-out pairs",
    )
    add(
        "--composite",
        action=BooleanOptionalAction,
        help="force or forbid weights for three or more wavelengths; by default that error decides",
    )
    add(
        "--lag",
        type=float,
        metavar="SECONDS",
        help="the seconds by which the reference reads late; by default each recording's is found",
    )
    add(
        "--arms-limit",
        type=float,
        default=3.0,
        metavar="POINTS",
        help="the limit for the root-mean-square error, Arms, in points of saturation "
        "(default %(default)g)",
    )
    add(
        "--group-bias-limit",
        type=float,
        default=1.5,
        metavar="POINTS",
        help="the difference in bias between groups, in points, above which the page marks it "
        "(default %(default)g)",
    )
    shared.skin(parser)
    shared.no_prefect(parser)
    shared.text(parser)


@_command(
    "validating",
    "judge a frozen curve or a monitor on new subjects",
    "Nothing is fitted. The exit status is 0 whatever the verdicts are.",
    "oxbatch validate results --reference gases.csv --cohort cohort.csv --out validation.html",
)
def validate(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("results", metavar="RESULTS", help=_RESULTS)
    add(
        "--reference",
        required=True,
        metavar="TABLE",
        help="readings such as blood gases, with the columns recording, spo2 or sao2 in %%, and "
        "optionally time_s or a timestamp",
    )
    add("--cohort", metavar="TABLE", help="skin tone and other covariates, by subject or recording")
    add(
        "--lag",
        type=lag,
        default=0.0,
        metavar="SECONDS|find",
        help="the seconds by which the reference reads late, or find to tune that on the data "
        "being judged (default %(default)g)",
    )
    add("--out", required=True, metavar="PAGE.html", help="the page to write")
    add("--tables", metavar="FOLDER", help="also write pairs.csv and the other tables here")
    add(
        "--yardsticks",
        metavar="FILE.toml|fda-2025-draft",
        help="the limits to judge by; by default only that Arms is under 3 points",
    )
    add(
        "--arms-limit",
        type=float,
        metavar="POINTS",
        help="the limit for the root-mean-square error, Arms, in points, in place of the "
        "yardsticks' own",
    )
    add("--series", metavar="NAME", help="judge this stored series of a monitor, such as spo2")
    add(
        "--source",
        metavar="light|device",
        help="judge only the recordings of raw light, or only those of a monitor's numerics",
    )
    add("--sensor", metavar="NAME", help="judge this sensor's recordings alone")
    shared.skin(parser)
    shared.no_prefect(parser)
    shared.text(parser)


@_command(
    "validating",
    "write a curve as a C header and a lookup table",
    "Give --header, --table or both.",
    "oxbatch firmware curve.json --header curve.h --table curve.csv --prefix clip",
)
def firmware(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("curve", metavar="CURVE.json", help="a curve from `oxbatch calibrate`")
    add("--header", metavar="FILE.h", help="the C99 header to write, in floating and fixed point")
    add("--table", metavar="FILE.csv", help="the file to write the lookup table to")
    add(
        "--prefix",
        default="oxbatch_curve",
        help="what every name in the header begins with (default %(default)s)",
    )


@_command(
    "uses",
    "compare groups of subjects, or two sets of results",
    "Each subject counts once, however often recorded, and intervals are over subjects.",
    "oxbatch study results --cohort cohort.csv --include 'coverage >= 0.7' --group-by site",
)
def study(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("results", metavar="RESULTS", help=_RESULTS)
    add(
        "--out",
        default="study.html",
        metavar="FILE.html",
        help="the page to write (default %(default)s)",
    )
    add("--cohort", metavar="TABLE", help="covariates by subject or recording")
    add(
        "--include",
        action="append",
        default=[],
        metavar="RULE",
        help="a rule that recordings must pass, such as 'coverage >= 0.7'; repeat it for more",
    )
    add(
        "--group-by",
        metavar="COLUMN",
        help="the column of the cohort or the summary whose groups to compare",
    )
    add(
        "--adjust-for",
        action="append",
        default=[],
        metavar="COLUMN",
        help="a covariate to hold equal between the groups; repeat it for more",
    )
    add(
        "--blood-gas",
        metavar="TABLE",
        help="readings of sao2 in %%, each with a time, for the rate of occult hypoxaemia",
    )
    add(
        "--sao2-below",
        type=float,
        default=88.0,
        metavar="PERCENT",
        help="the SaO2 in %% below which a blood gas shows hypoxaemia (default %(default)g)",
    )
    add(
        "--spo2-range",
        type=numbers,
        default="92,96",
        metavar="LOW,HIGH",
        help="the SpO2 in %% at which that hypoxaemia counts as occult (default %(default)s)",
    )
    add(
        "--compare",
        metavar="RESULTS",
        help="other results of the same recordings, to set against these",
    )
    add(
        "--compare-column",
        metavar="COLUMN",
        help="a method's column, such as spo2_dst, to set against spo2",
    )
    add("--tables", metavar="FOLDER", help="also write the tables here, as CSV")
    shared.no_prefect(parser)
    shared.text(parser)


@_command(
    "uses",
    "ingest, analyse and report a ward's new data",
    "It catches up on any nights that were missed. Open ward.html in the ward's reports folder "
    "for the morning round.",
    "oxbatch nightly ward.toml",
    "oxbatch nightly ward.toml --serve",
)
def nightly(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("config", metavar="WARD.toml", help="the ward's file, which names its folders and options")
    add("--serve", action="store_true", help="keep running on the ward's schedule, until Ctrl-C")
    add(
        "--port",
        type=int,
        default=4200,
        help="the port on loopback of the Prefect server that --serve starts if none is set "
        "(default %(default)s)",
    )
    shared.force(parser)
    shared.no_prefect(parser)


@_command(
    "reporting",
    "write one recording's page, from its file or from results",
    "The page needs no network, and holds the patient's waveform and identifiers. The flags for "
    "reading and analysing are for a FILE alone, except that --timezone also sets the page's "
    "clock.",
    "oxbatch report night.csv --out night.html --calibration curve.json",
    "oxbatch report results bed-1 --out bed-1.html --at 23:01",
)
def report(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("results", metavar="FILE|RESULTS", help="any file that `oxbatch ingest` takes, or results")
    add(
        "recording",
        nargs="?",
        metavar="RECORDING",
        help="the recording's id, which may be left out if there is only one",
    )
    add(
        "--out",
        default="report.html",
        metavar="FILE.html",
        help="the page to write (default %(default)s)",
    )
    add("--archive", metavar="ARCHIVE", help="where the results' archive is, if it has moved")
    add(
        "--at",
        type=moment,
        metavar="TIME",
        help="the moment to open on: 00:05 by the clock, or 90m from the start; by default the "
        "worst event",
    )
    add(
        "--waveform-mb",
        type=float,
        metavar="MB",
        help="the most that the waveform may add to the page, in megabytes (default 7)",
    )
    shared.backend(parser)
    shared.analysis(parser)
    shared.recordings(parser)
    shared.text(parser)


@_command(
    "storing",
    "erase a subject or a recording from everything, for good",
    "Give either --subject or --recording. It ends by listing what it cannot reach, such as the "
    "source files and backups.",
    "oxbatch forget ward.zarr --subject P2 --results results --dry-run",
    "oxbatch forget ward.zarr --subject P2 --results results",
)
def forget(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "where",
        metavar="WARD.toml|ARCHIVE",
        help="a ward's file, whose archive, results and pages are all reached, or an archive",
    )
    whom = parser.add_mutually_exclusive_group(required=True).add_argument
    whom("--subject", metavar="ID", help="erase all of this subject's recordings")
    whom("--recording", metavar="ID", help="erase this one recording")
    add(
        "--results",
        action="append",
        default=[],
        metavar="RESULTS",
        help="results of that archive to erase from; repeat it for more; a ward's own need no "
        "naming",
    )
    add("--dry-run", action="store_true", help="say what would be erased, and erase nothing")


@_command(
    "inspecting",
    "describe an archive, results or a calibration",
    "For an archive or results, it prints a row for each recording and names those that failed.",
    "oxbatch info ward.zarr",
    "oxbatch info results",
)
def info(parser: ArgumentParser) -> None:
    parser.add_argument(
        "path",
        metavar="ARCHIVE|RESULTS|CURVE.json",
        help="a store's folder or s3:// address, or a curve's file",
    )


@_command(
    "inspecting",
    "check an archive or results against their checksums",
    "It prints a line for each problem, and then ends with status 1.",
    "oxbatch verify ward.zarr",
    "oxbatch verify results --repair",
)
def verify(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("path", metavar="ARCHIVE|RESULTS", help="the store's folder or s3:// address")
    add(
        "--repair",
        action="store_true",
        help="drop damaged results for the next run to remake, and move extra files aside",
    )


@_command(
    "doctoring",
    "say which back end would run, and why",
    "What it prints names no user, machine or path, so it can be passed on.",
    "oxbatch doctor",
)
def doctor(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--benchmark",
        action="store_true",
        help="also check each back end against NumPy and time it; status 1 if one fails",
    )
