"""WO 2010/001245: the pulse stack, its ridges, and waveform indices."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from oxbatch.analysis.settings import EventSettings, Settings
from oxbatch.analysis.summaries.events import INDICES, breathing_alerts, by_minute, index_baseline
from oxbatch.errors import require, unknown
from oxbatch.kernels.published.stack.pipeline import Sheet, breathing, sheets
from oxbatch.kernels.timeline import RATE_HZ

from ._whole import Wavelengths, whole

_SURFACE_STRIDE = 25
_LARGEST_SKEW = 0.5
"""Of a breath. Beyond it, a beat's end crests nearer to another breath than to its own."""
_BASELINES = ("linear", "spline", "none")
_ALERTS = ("slow_breathing", "fast_breathing", "unusual_breathing")
_BREATH_COLUMNS = ("time_s", "interval_s", "ridge_skew_s", "amplitude_variation")

Variables = dict[str, tuple[Any, ...]]


def pulse_stack(
    signal: ArrayLike,
    rate_hz: float,
    *,
    wavelengths_nm: Wavelengths = None,
    baseline: str = "linear",
    points: int = 64,
    irregularity: float = 0.2,
    settings: Settings | None = None,
    backend: str = "auto",
) -> xr.Dataset:
    """Cut a pleth at its turning points, stack the beats, and read breathing from their surface.

    This is the method of WO 2010/001245, from the screened light alone. Its beats and breaths are
    not those of `oxbatch.analyze`. The indices are no diagnosis.

    Parameters
    ----------
    signal : array_like
        Raw light as (channel, sample), or one pleth as (sample,). Of several channels the infrared
        is used, or the first if there is no red and infrared pair.
    rate_hz : float
        Samples a second.
    wavelengths_nm : sequence of float or str, optional
        A wavelength in nm, or a role, for each channel.
    baseline : {"linear", "spline", "none"}
        What is taken off each beat: the line between its feet, a cubic spline through all the
        feet, or nothing. It changes the stack, the surface and the ridges, but not the breaths.
    points : int
        The length to which each beat is stretched, from 8 to 1024.
    irregularity : float
        The breathing rate and the breaths are withheld where the SD of the intervals between
        breaths is more than this share of their mean. ``math.inf`` withholds none for that.
    settings : Settings, optional
        Its ``events`` section gives the limits of the alerts and ``index_baseline_s``.
    backend : str
        Where the light is screened. The stack is always made on the host.

    Returns
    -------
    xarray.Dataset
        Heights are in % of the light, and ``phase`` runs from 0 to 1 between a beat's feet.

        stack : (beat_time, phase)
            Each beat's heights, at the time of its steepest rise.
        foot_time, beat_length : (beat_time)
            The turning point at which the beat was cut, and its length, in s.
        crest_phase, crest_height : (beat_time)
            The beat's highest maximum, above the line between its feet.
        surface : (surface_time, phase)
            A cubic spline through the stack, every 0.4 s.
        ridge_time : (breath_time, phase)
            When the surface has the breath's maximum at each phase from 0.15 to 0.75, in s.
        ridge_skew : (breath_time)
            The ridge's slope: how much later it lies at a beat's end than at its start, in s. It
            is NaN for a ridge that breaks or bends.
        breath_interval, amplitude_variation : (breath_time)
            The time since the last breath in s, and the range of the crests' heights in %.
        respiration_rate : (time)
            Breaths a minute.
        slow_breathing, fast_breathing, unusual_breathing : (time)
            Whether that alert holds.
        differential_phase, compliance_index, severity_index : (minute)
            As `stack_indices` gives them.
        height_change : (minute)
            The relative change of ``crest_height`` from the patient's baseline.

    Examples
    --------
    >>> from oxbatch import methods
    >>> from oxbatch.simulator import Scenario, simulate
    >>> light = simulate(Scenario(duration_s=60, respiration_rate=15), seed=1).signal
    >>> stacked = methods.pulse_stack(light, 62.5, wavelengths_nm=(660, 940))
    >>> round(float(stacked["respiration_rate"].median()))
    15
    """
    if baseline not in _BASELINES:
        raise unknown("baseline", baseline, _BASELINES)
    require(8 <= points <= 1024, f"points must be from 8 to 1024; got {points}.")
    require(irregularity > 0, f"irregularity must be above 0; got {irregularity}.")
    with whole(signal, rate_hz, wavelengths_nm, backend, pair=False, settings=settings) as w:
        pleth = 100 * w.backend.download(w.light.level[0]).astype(float)
        found = [
            sheet
            for start, stop in w.backend.download(w.light.timeline.runs).T
            for sheet in sheets(
                pleth[start:stop], start / RATE_HZ + w.block.origin_s, points, baseline
            )
        ]
        seconds = np.arange(w.block.stop_s)
        surface_s = np.arange(0, round(len(seconds) * RATE_HZ), _SURFACE_STRIDE) / RATE_HZ
        stacked = w.dataset(
            _beats_and_surface(found, surface_s, points)
            | _breathing(found, seconds, points, irregularity, w.settings.events),
            surface_time=surface_s,
            phase=np.linspace(0, 1, points, dtype=np.float32),
        )
        return _with_indices(stacked, w.settings.events.index_baseline_s)


def _joined(parts: Iterable[np.ndarray], *row_shape: int) -> np.ndarray:
    return np.concatenate([np.empty((0, *row_shape)), *parts])


def _beats_and_surface(found: list[Sheet], surface_s: np.ndarray, points: int) -> Variables:
    surface = np.full((len(surface_s), points), np.nan, dtype=np.float32)
    for sheet in found:
        own = sheet.covers(surface_s)
        surface[own] = sheet.surface(surface_s[own])
    stack = _joined((sheet.stack for sheet in found), points).astype(np.float32)
    return {
        "beat_time": ("beat_time", _joined(sheet.time_s for sheet in found), "s"),
        "stack": (("beat_time", "phase"), stack, "%"),
        "foot_time": ("beat_time", _joined(sheet.foot_s for sheet in found), "s"),
        "beat_length": ("beat_time", _joined(sheet.length_s for sheet in found), "s"),
        "crest_phase": ("beat_time", _joined(sheet.crest_phase for sheet in found), "1"),
        "crest_height": ("beat_time", _joined(sheet.height for sheet in found), "%"),
        "surface": (("surface_time", "phase"), surface, "%"),
    }


def _breathing(
    found: list[Sheet], seconds: np.ndarray, points: int, irregularity: float, limits: EventSettings
) -> Variables:
    rate, breaths = np.full(len(seconds), np.nan), []
    for sheet in found:
        own = sheet.covers(seconds)
        rate[own], own_breaths = breathing(sheet, seconds[own], irregularity)
        breaths.append(own_breaths)
    alerts = {kind: np.zeros(len(seconds), dtype=bool) for kind in _ALERTS}
    for alert in breathing_alerts(rate, limits):
        alerts[alert.kind][int(alert.start_s) : int(alert.end_s) + 1] = True
    variation = _joined(each.amplitude_variation for each in breaths)
    return {
        "breath_time": ("breath_time", _joined(each.time_s for each in breaths), "s"),
        "ridge_time": (
            ("breath_time", "phase"),
            _joined((b.ridge_s for b in breaths), points),
            "s",
        ),
        "ridge_skew": ("breath_time", _joined(each.ridge_skew_s for each in breaths), "s"),
        "breath_interval": ("breath_time", _joined(each.interval_s for each in breaths), "s"),
        "amplitude_variation": ("breath_time", variation, "%"),
        "respiration_rate": ("time", rate, "1/min"),
        **{kind: ("time", holds, "1") for kind, holds in alerts.items()},
    }


def _with_indices(stacked: xr.Dataset, baseline_s: int) -> xr.Dataset:
    minutes = _minutes_of(stacked)
    names = ("breath_time", "breath_interval", "ridge_skew", "amplitude_variation")
    breaths = {own: stacked[name] for own, name in zip(_BREATH_COLUMNS, names, strict=True)}
    table = _indices_by_minute(pd.DataFrame(breaths), minutes, baseline_s)
    height = by_minute(stacked["beat_time"].to_numpy(), stacked["crest_height"].to_numpy(), minutes)
    table["height_change"] = _relative_change(height, baseline_s)
    units = {
        "differential_phase": "degree",
        "compliance_index": "degree",
        "severity_index": "1",
        "height_change": "1",
    }
    return stacked.assign_coords(minute=np.arange(minutes)).assign(
        {name: ("minute", table[name].to_numpy(), {"units": unit}) for name, unit in units.items()}
    )


def stack_indices(breaths: pd.DataFrame | xr.Dataset, *, baseline_s: int = 600) -> pd.DataFrame:
    """The indices of compliance and severity of WO 2010/001245, from oxbatch's own breaths.

    `pulse_stack` gives the same indices from the publication's breaths. The publication has no
    formula for either, neither has been validated in patients, and they are no diagnosis.

    Parameters
    ----------
    breaths : pandas.DataFrame or xarray.Dataset
        The ``breaths`` table of a run, or what `oxbatch.analyze` returned.
    baseline_s : int
        The patient's baseline is the median of the first so many seconds that have a value,
        counted in whole minutes.

    Returns
    -------
    pandas.DataFrame
        A row for each ``minute``, of each ``recording`` if the table has that column. A minute
        with fewer than four breaths has no value.

        differential_phase
            The median of the ridges' skews, in degrees of a breath. It is NaN unless most of the
            minute's ridges have a skew of at most half a breath.
        compliance_index
            That less its baseline, in degrees. It marks a change, and not its direction.
        amplitude_variation
            The median of the pulse's variation with breathing, in %.
        severity_index
            Its relative change from its baseline: 0 is none, and 1 is twice the variation.

    Examples
    --------
    >>> import oxbatch
    >>> from oxbatch.simulator import Scenario, simulate
    >>> light = simulate(Scenario(duration_s=120), seed=1).signal
    >>> trend = oxbatch.analyze(light, 62.5, wavelengths_nm=(660, 940))
    >>> indices = oxbatch.methods.stack_indices(trend, baseline_s=60)
    >>> bool((indices["severity_index"].abs() < 0.3).all())
    True
    """
    _check_baseline(baseline_s)
    if isinstance(breaths, xr.Dataset):
        names = {"time_s": "breath_time"} | {own: f"breath_{own}" for own in _BREATH_COLUMNS[1:]}
        _check_columns(names.values(), breaths)
        table = pd.DataFrame({own: breaths[name] for own, name in names.items()})
        return _indices_by_minute(table, _minutes_of(breaths), baseline_s)
    _check_columns(_BREATH_COLUMNS, breaths if isinstance(breaths, pd.DataFrame) else ())

    def of_recording(rows: pd.DataFrame) -> pd.DataFrame:
        minutes = int(rows["time_s"].max() // 60) + 1 if len(rows) else 0
        return _indices_by_minute(rows, minutes, baseline_s)

    if "recording" not in breaths:
        return of_recording(breaths)
    tables = {
        name: of_recording(rows) for name, rows in breaths.groupby("recording", observed=True)
    }
    return pd.concat(tables or {"": of_recording(breaths)}, names=["recording"])


def _indices_by_minute(breaths: pd.DataFrame, minutes: int, baseline_s: int) -> pd.DataFrame:
    time_s, interval_s, skew_s, variation = (
        breaths[name].to_numpy(dtype=float) for name in _BREATH_COLUMNS
    )
    phase = _differential_phase(time_s, skew_s, interval_s, minutes)
    variation = by_minute(time_s, variation, minutes)
    return pd.DataFrame(
        {
            "differential_phase": phase,
            # A phase has either sign and may be zero, so its change is a difference.
            "compliance_index": phase - index_baseline(phase, baseline_s),
            "amplitude_variation": variation,
            "severity_index": _relative_change(variation, baseline_s),
        },
        index=pd.RangeIndex(minutes, name="minute"),
    )


def _differential_phase(
    time_s: np.ndarray, skew_s: np.ndarray, interval_s: np.ndarray, minutes: int
) -> np.ndarray:
    """In degrees. Where most ridges are lost, the few that are left are no fair sample."""
    followed = np.abs(skew_s) <= _LARGEST_SKEW * interval_s
    phase = by_minute(time_s, np.where(followed, 360 * skew_s / interval_s, np.nan), minutes)
    mostly = by_minute(time_s, np.where(np.isnan(interval_s), np.nan, followed), minutes) == 1
    return np.where(mostly, phase, np.nan)


def index_changes(trend: xr.Dataset, *, baseline_s: int = 600) -> pd.DataFrame:
    """The waveform indices of oxbatch's own beats and breaths, against the patient's baseline.

    Parameters
    ----------
    trend : xarray.Dataset
        What `oxbatch.analyze` returned.
    baseline_s : int
        The patient's baseline is the median of the first so many seconds that have a value,
        counted in whole minutes.

    Returns
    -------
    pandas.DataFrame
        A row for each ``minute``, with the median of ``amplitude_variation``, ``crest_time_s``,
        ``width_s`` and ``reflection_index``, and as ``<index>_change`` the relative change of each
        from its baseline.

    Examples
    --------
    >>> import oxbatch
    >>> from oxbatch.simulator import Scenario, simulate
    >>> light = simulate(Scenario(duration_s=120), seed=1).signal
    >>> trend = oxbatch.analyze(light, 62.5, wavelengths_nm=(660, 940))
    >>> changes = oxbatch.methods.index_changes(trend, baseline_s=60)
    >>> bool((changes["width_s_change"].abs() < 0.1).all())
    True
    """
    _check_baseline(baseline_s)
    minutes = _minutes_of(trend)
    table = pd.DataFrame(index=pd.RangeIndex(minutes, name="minute"))
    for name in INDICES:
        kind = "breath" if f"breath_{name}" in trend else "beat"
        values = by_minute(
            trend[f"{kind}_time"].to_numpy(), trend[f"{kind}_{name}"].to_numpy(), minutes
        )
        table[name], table[f"{name}_change"] = values, _relative_change(values, baseline_s)
    return table


def _minutes_of(dataset: xr.Dataset) -> int:
    return -(-dataset.sizes["time"] // 60)


def _relative_change(minutes: np.ndarray, baseline_s: int) -> np.ndarray:
    baseline = index_baseline(minutes, baseline_s)
    return minutes / baseline - 1 if baseline else np.full(len(minutes), np.nan)


def _check_baseline(baseline_s: int) -> None:
    require(baseline_s >= 60, f"baseline_s must be at least 60; got {baseline_s}.")


def _check_columns(names: Iterable[str], given: Any) -> None:
    missing = ", ".join(name for name in names if name not in given)
    require(
        not missing,
        f"breaths lacks {missing}. Give the breaths table of a run, or what oxbatch.analyze "
        "returned. What pulse_stack returns holds its own indices already.",
    )
