"""The flags that several commands share."""

from argparse import ArgumentParser

from .values import assignment


def no_prefect(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--no-prefect",
        action="store_true",
        help="do the same work without Prefect, which saves its start-up",
    )


def force(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--force",
        action="store_true",
        help="go on though most recordings would lose their results, or the results are another "
        "archive's",
    )


def backend(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--backend",
        default="auto",
        metavar="NAME",
        help="what computes: numba on the processor, cupy on an NVIDIA card, numpy slowly but "
        "with no compiling, or auto to choose (default %(default)s)",
    )


def workers(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="the number of processes in a local Dask cluster, or 0 to work in this process; by "
        "default up to one a core, and no cluster if the work is small",
    )


def scheduler(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("on a cluster").add_argument
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="a running Dask cluster to work on, such as tcp://10.0.0.1:8786",
    )
    add("--tls-ca", metavar="FILE", help="the certificate of that cluster's authority, as PEM")
    add("--tls-cert", metavar="FILE", help="this client's certificate, as PEM")
    add("--tls-key", metavar="FILE", help="this client's private key, as PEM")


def analysis(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the analysis").add_argument
    add(
        "--methods",
        default="",
        metavar="all|a,b",
        help="published methods to run beside the default estimator, each of which adds "
        "spo2_<method>, and pulse_rate_<method> if it has one: all, or with commas between, any of "
        "ratio (the plain ratio), dst (the saturation transform), sct (the component transform), "
        "ica (source separation) and envelope; by default those of --settings, or none",
    )
    add(
        "--calibration",
        action="append",
        metavar="FILE",
        help="a curve from `oxbatch calibrate`; repeat it for mixed sensors; without one, a "
        "recording has its sensor profile's curve, or else is uncalibrated",
    )
    add("--settings", metavar="FILE.toml", help="a file of the methods' and events' options")


def recordings(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("what a recording's file holds").add_argument
    add(
        "--channel",
        type=assignment,
        action="append",
        metavar="WHAT=COLUMN",
        help="the column of a channel that has no usual name, such as 660=RED; WHAT is a "
        "wavelength in nm, ambient, pleth, ecg, impedance or acceleration (once for each axis, in "
        "any unit); COLUMN is a name, or a position from 1; repeat it for each channel",
    )
    add(
        "--reading",
        type=assignment,
        action="append",
        metavar="WHAT=COLUMN",
        help="the column of a monitor's own readings that has no usual name; WHAT is spo2, sao2, "
        "pulse_rate, heart_rate, respiration_rate or perfusion_index; repeat it for more",
    )
    add(
        "--rate",
        type=float,
        metavar="HZ",
        help="the sample rate in Hz, for a file that has no time column and does not state it",
    )
    add(
        "--manifest",
        metavar="TABLE",
        help="a table with the column file, and any of recording, subject, sensor, start, "
        "timezone and rate_hz; its rows win over the flags",
    )
    add(
        "--sensor",
        action="append",
        default=[],
        metavar="PROFILE.toml",
        help="a device's columns, wavelengths and calibration; repeat it for each device",
    )
    add("--subject", metavar="ID", help="the subject of files for which the manifest gives none")
    add("--id", help="the recording's id, in place of its file's name")
    add(
        "--allow-truncated",
        action="store_true",
        help="take a text or EDF file that is cut short, up to where it is cut",
    )


def text(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("how to read a table, where that is in doubt").add_argument
    add("--time", metavar="COLUMN", help="the time column, or none to ignore it")
    add("--time-unit", metavar="UNIT", help="the time column's unit: s, ms, us, ns, min, h or d")
    add(
        "--sheet",
        metavar="NAME",
        help="a workbook's sheet, by name or position from 1; by default the largest, with usual "
        "column names favoured",
    )
    add(
        "--timezone",
        metavar="NAME",
        help="the time zone of dates that state none, such as Europe/Berlin",
    )
    add("--date-order", metavar="dmy|mdy|ymd", help="the order in dates such as 01/02/2026")
    add("--decimal", metavar=".|,", help="the decimal mark, for numbers such as 1,234")
    add(
        "--encoding",
        metavar="NAME",
        help="the encoding of text that is neither UTF nor Windows-1252, such as shift_jis",
    )


def skin(parser: ArgumentParser) -> None:
    for flag, what in (
        ("--monk", "Monk skin tones (1 to 10)"),
        ("--ita", "individual typology angles (in degrees)"),
    ):
        parser.add_argument(
            flag, metavar="COLUMN", help=f"the column of {what}, if its name does not say so"
        )
