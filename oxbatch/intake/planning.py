"""Settle how each file is read: by its manifest row, then the flags, then its sensor's profile."""

import posixpath
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from oxbatch.analysis.settings import read_toml
from oxbatch.errors import require
from oxbatch.system.storage import PathLike

from .finding.found import Found
from .finding.places import download, is_remote, on_this_disk
from .finding.zips import is_zip
from .manifest import Entry, Manifest
from .options import ReadOptions, SensorProfile, time_zone
from .request import Request


def load_manifest(source: "PathLike | pd.DataFrame", options: ReadOptions) -> Manifest:
    if isinstance(source, pd.DataFrame) or not is_remote(source):
        return Manifest(source, options)
    with on_this_disk(source) as path:
        listed = Manifest(path, options)
    listed.where = str(source)
    listed.notes = [note.replace(str(path), listed.where) for note in listed.notes]
    return listed


def _load_profile(source: PathLike) -> SensorProfile:
    with on_this_disk(source) as path:
        curve = read_toml(path).get("calibration") if is_remote(source) else None
        if isinstance(curve, str) and not Path(curve).is_absolute():
            beside = posixpath.dirname(str(source))
            download(f"{beside}/{posixpath.normpath(curve)}", Path(path).parent, curve)
        return SensorProfile.load(path)


def row_names(name: str) -> tuple[str, str]:
    """A row may name a zip on the way to a file with its ending, or as a folder."""
    *folders, last = name.split("/")
    return name, "/".join([*(each[:-4] if is_zip(each) else each for each in folders), last])


def _row_of(listed: Manifest, item: Found) -> str | None:
    outer = item.parts[0][1].outermost.address if item.parts else ""
    from_zip = Path(outer).name + item.address.removeprefix(outer) if is_zip(outer) else None
    for name in (item.url, item.address if item.parts else None, *row_names(item.name), from_zip):
        if name in listed.entries:
            return name
    return listed.key_of(item)


def plan_requests(
    found: Iterable[Found],
    options: ReadOptions,
    manifest: "PathLike | pd.DataFrame | None",
    sensors: Sequence[PathLike | SensorProfile],
    remarks: list[str],
    *,
    subject: str | None = None,
    id: str | None = None,
) -> list[Request]:
    profiles = [
        item if isinstance(item, SensorProfile) else _load_profile(item) for item in sensors
    ]
    require(
        len(profiles) < 2 or manifest is not None,
        "With several sensor profiles, a manifest must say which file has which.",
    )
    listed = None if manifest is None else load_manifest(manifest, options)
    requests, matched = [], set()
    for item in found:
        if item.problem:
            requests.append(Request(item, item.id, options))
            continue
        row = _row_of(listed, item) if listed else None
        entry = listed.entries[row] if listed and row else Entry()
        matched.add(row)
        if listed and not row:
            remarks.append(
                f"{item.address}: has no row in {listed.where}, so it is read without one."
            )
        only = profiles[0] if len(profiles) == 1 and not entry.sensor else None
        profile = next((p for p in profiles if p.name == entry.sensor), only)
        if profiles and not profile:
            remarks.append(
                f"{item.address}: no profile is named {entry.sensor!r}, so it is read without one."
            )
        own = ReadOptions(timezone=entry.timezone, rate_hz=entry.rate_hz).over(options)
        own = own.over(profile.options) if profile else own
        start = entry.start
        if start and not start.tzinfo:
            start = start.replace(tzinfo=time_zone(own.timezone))
        sensor = profile.name if profile else entry.sensor
        requests.append(
            Request(
                item,
                id or entry.recording or item.id,
                own,
                entry.subject or subject,
                sensor,
                start,
                profile,
                unlisted=bool(listed) and not row,
                named=bool(id or entry.recording),
            )
        )
    if listed:
        remarks += listed.notes
        if unmatched := [name for name in listed.entries if name not in matched]:
            remarks.append(
                f"{listed.where}: {len(unmatched)} of its {len(listed.entries)} rows matched no "
                f"file, such as {unmatched[0]!r}."
            )
    return requests
