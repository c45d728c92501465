"""Figures of what `analyze` and `oxbatch.methods` return.

Each function gives a Matplotlib Figure.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oxbatch.errors import require

Spans = Sequence[tuple[float, float]]
BLUE, ORANGE, GREY = "#0b62a4", "#d55e00", "#8a8f98"
RED, GREEN = "#b2182b", "#009e73"
_TRENDS = ("spo2", "pulse_rate", "respiration_rate", "quality")


def panels(
    rows: int = 1, columns: int = 1, *, height: float = 3.2, **options: Any
) -> tuple[Figure, list[Axes]]:
    """Make an empty figure in the style of the others. It needs no display and no pyplot.

    Parameters
    ----------
    rows, columns
        The number of panels down and across.
    height
        The figure's height, in inches.
    **options
        Keywords of Matplotlib's ``Figure.subplots``, such as ``sharex``.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    axes : list of matplotlib.axes.Axes
        Its panels, row by row.

    Examples
    --------
    >>> figure, (top, bottom) = oxbatch.plots.panels(2, sharex=True)
    """
    figure = Figure(figsize=(9.5, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def saturation_label(calibration: object) -> str:
    """Label an axis of SpO2, saying so if it is uncalibrated or a monitor's own.

    Parameters
    ----------
    calibration
        The calibration's name, as in the ``calibration`` attribute of what `analyze` returns.

    Returns
    -------
    str
        The label.

    Examples
    --------
    >>> oxbatch.plots.saturation_label("uncalibrated")
    'SpO2 (%, uncalibrated)'
    """
    return f"SpO2 (%, {calibration})" if calibration in ("uncalibrated", "device") else "SpO2 (%)"


def _check_source(given: object, source: str, *names: str) -> None:
    held = given.variables if isinstance(given, xr.Dataset) else ()
    missing = ", ".join(name for name in names if name not in held)
    require(not missing, f"This plot needs {missing}. Give it what oxbatch.{source} returned.")


def _at(dataset: xr.Dataset, time_s: float | None) -> xr.Dataset:
    first, last = dataset["time"].to_numpy()[[0, -1]]
    require(
        time_s is None or first - 0.5 <= time_s <= last + 1,
        f"time_s must be within the signal, from {first:g} to {last:g} s; got {time_s}.",
    )
    return dataset.sel(
        time=dataset["time"].median() if time_s is None else time_s, method="nearest"
    )


def _stretch(
    dataset: xr.Dataset, start_s: float, length_s: float, dimension: str = "sample_time"
) -> xr.Dataset:
    require(length_s > 0, f"length_s must be above 0; got {length_s}.")
    times = dataset[dimension].to_numpy()
    require(
        ((times >= start_s) & (times <= start_s + length_s)).any(),
        f"There is nothing to draw with start_s={start_s} and length_s={length_s}. "
        f"The signal runs from {times[0]:.0f} to {times[-1]:.0f} s.",
    )
    return dataset.sel({dimension: slice(start_s, start_s + length_s)})


def power_curve(transform: xr.Dataset, time_s: float | None = None) -> Figure:
    """Draw one second's master power curve, with its arterial and venous peaks.

    Parameters
    ----------
    transform
        What `oxbatch.methods.saturation_transform` returned.
    time_s
        The second to draw, from the first sample. Without it, the middle one is drawn.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> light = oxbatch.Archive("ward.zarr").read("bed-1", 0, 60)
    >>> found = oxbatch.methods.saturation_transform(light, 62.5, wavelengths_nm=(660, 940))
    >>> oxbatch.plots.power_curve(found, time_s=30).savefig("curve.png")
    """
    _check_source(transform, "methods.saturation_transform", "power", "arterial", "venous")
    figure, (axis,) = panels()
    second = _at(transform, time_s)
    axis.plot(second["saturation"], second["power"] / second["power"].max(), color="black")
    for name, colour in (("arterial", ORANGE), ("venous", BLUE)):
        if np.isfinite(value := float(second[name])):
            axis.axvline(value, color=colour, linestyle="--", label=f"{name} peak, {value:.1f} %")
            axis.legend(frameon=False)
    axis.set(
        xlabel=saturation_label(transform.calibration),
        ylabel="Residual energy, scaled",
        title=f"Power curve at {int(second['time'])} s",
    )
    return figure


def power_surface(transform: xr.Dataset) -> Figure:
    """Draw the power curves over time, each scaled to its highest point.

    Parameters
    ----------
    transform
        What `oxbatch.methods.saturation_transform` returned.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> light = oxbatch.Archive("ward.zarr").read("bed-1", 0, 60)
    >>> found = oxbatch.methods.saturation_transform(light, 62.5, wavelengths_nm=(660, 940))
    >>> figure = oxbatch.plots.power_surface(found)
    """
    _check_source(transform, "methods.saturation_transform", "power", "arterial")
    figure, (axis,) = panels()
    scaled = transform["power"] / transform["power"].max("saturation")
    mesh = axis.pcolormesh(
        transform["time"],
        transform["saturation"],
        scaled.T,
        cmap="Blues",
        vmin=0,
        vmax=1,
        shading="nearest",
        rasterized=True,
    )
    axis.plot(
        transform["time"],
        transform["arterial"],
        ".",
        color=ORANGE,
        markersize=2.5,
        label="arterial peak",
    )
    axis.legend(loc="lower right", markerscale=4)
    axis.set(xlabel="Time (s)", ylabel=saturation_label(transform.calibration))
    figure.colorbar(mesh, label="Residual energy, scaled")
    return figure


def component_transform(transform: xr.Dataset, time_s: float | None = None) -> Figure:
    """Draw one second's component and remainder by frequency.

    Parameters
    ----------
    transform
        What `oxbatch.methods.component_transform` returned.
    time_s
        The second to draw, from the first sample. Without it, the middle one is drawn.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> light = oxbatch.Archive("ward.zarr").read("bed-1", 0, 60)
    >>> found = oxbatch.methods.component_transform(light, 62.5, wavelengths_nm=(660, 940))
    >>> figure = oxbatch.plots.component_transform(found, time_s=30)
    """
    _check_source(
        transform, "methods.component_transform", "component", "remainder", "refined_rate"
    )
    figure, (axis,) = panels()
    second = _at(transform, time_s).isel(wavelength=0)
    for name, colour in (("remainder", GREY), ("component", BLUE)):
        axis.plot(second["rate"], second[name], color=colour, label=name)
    if np.isfinite(rate := float(second["refined_rate"])):
        axis.axvline(rate, color=ORANGE, linestyle="--", label=f"refined pulse rate, {rate:.0f}")
    axis.legend(frameon=False)
    axis.set(
        xlabel="Frequency (a minute)",
        ylabel="Magnitude",
        title=f"Component transform at {int(second['time'])} s",
    )
    return figure


def sources(separated: xr.Dataset, start_s: float = 0, length_s: float = 20) -> Figure:
    """Draw a signal above the pulse and the interference that were separated from it.

    Parameters
    ----------
    separated
        What `oxbatch.methods.separate_sources` returned.
    start_s, length_s
        Where the stretch to draw begins and how long it is, in seconds.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> light = oxbatch.Archive("ward.zarr").read("bed-1", 0, 60)
    >>> found = oxbatch.methods.separate_sources(light, 62.5, wavelengths_nm=(660, 940))
    >>> figure = oxbatch.plots.sources(found, start_s=20, length_s=10)
    """
    _check_source(separated, "methods.separate_sources", "pleth", "pulse", "interference")
    figure, axes = panels(3, height=5, sharex=True)
    shown = _stretch(separated, start_s, length_s)
    for axis, name, colour in zip(
        axes, ("pleth", "pulse", "interference"), ("black", ORANGE, BLUE), strict=True
    ):
        axis.plot(shown["sample_time"], shown[name], color=colour, linewidth=1)
        axis.set(ylabel=f"{name.capitalize()} (%)")
    axes[-1].set(xlabel="Time (s)")
    return figure


def envelopes(found: xr.Dataset, start_s: float = 0, length_s: float = 20) -> Figure:
    """Draw the first channel between its envelopes, and less the upper one.

    Parameters
    ----------
    found
        What `oxbatch.methods.envelopes` returned.
    start_s, length_s
        Where the stretch to draw begins and how long it is, in seconds.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> light = oxbatch.Archive("ward.zarr").read("bed-1", 0, 60)
    >>> found = oxbatch.methods.envelopes(light, 62.5, wavelengths_nm=(660, 940))
    >>> figure = oxbatch.plots.envelopes(found, start_s=20, length_s=10)
    """
    _check_source(found, "methods.envelopes", "light", "upper", "lower")
    figure, (top, bottom) = panels(2, height=4.6, sharex=True)
    shown = _stretch(found, start_s, length_s).isel(wavelength=0)
    for name, colour in (("light", "black"), ("upper", ORANGE), ("lower", BLUE)):
        top.plot(shown["sample_time"], shown[name], color=colour, linewidth=1, label=name)
    top.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    top.set(ylabel=f"Light at {float(shown['wavelength']):g} nm, scaled")
    bottom.plot(shown["sample_time"], shown["light"] - shown["upper"], color="black", linewidth=1)
    bottom.set(xlabel="Time (s)", ylabel="Light less upper envelope")
    return figure


def stack(stacked: xr.Dataset, start_s: float | None = None, length_s: float = 60) -> Figure:
    """Draw the pulse stack's surface with each breath's ridge, and the beats over each other.

    Parameters
    ----------
    stacked
        What `oxbatch.methods.pulse_stack` returned.
    start_s, length_s
        Where the stretch to draw begins and how long it is, in seconds. Without ``start_s``, it
        begins where the surface does.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> light = oxbatch.Archive("ward.zarr").read("bed-1", 0, 60)
    >>> found = oxbatch.methods.pulse_stack(light, 62.5, wavelengths_nm=(660, 940))
    >>> figure = oxbatch.plots.stack(found, length_s=30)
    """
    _check_source(stacked, "methods.pulse_stack", "surface", "stack", "ridge_time")
    figure, (surface, beats) = panels(1, 2, width_ratios=(3.2, 1), sharey=True)
    start_s = float(stacked["surface_time"][0]) if start_s is None else start_s
    shown = slice(start_s, start_s + length_s)
    stacked = _stretch(stacked, start_s, length_s, "surface_time")
    stacked = stacked.sel(beat_time=shown, breath_time=shown)
    mesh = surface.pcolormesh(
        stacked["surface_time"],
        stacked["phase"],
        stacked["surface"].T,
        cmap="viridis",
        shading="nearest",
        rasterized=True,
    )
    surface.plot(stacked["ridge_time"].T, stacked["phase"], color="white", linewidth=0.9)
    surface.set(
        xlabel="Time (s); white lines are the breaths' ridges",
        ylabel="Phase of the beat",
        xlim=stacked["surface_time"].to_numpy()[[0, -1]],
    )
    figure.colorbar(mesh, ax=surface, label="Height (%)")
    beats.plot(stacked["stack"].T, stacked["phase"], color=BLUE, alpha=0.2, linewidth=0.8)
    beats.set(xlabel="Height (%)")
    return figure


def trend(
    found: xr.Dataset,
    spans: Spans | None = None,
    *,
    pulse_pauses: Spans = (),
    breathing_pauses: Spans = (),
) -> Figure:
    """Draw SpO2 with two standard deviations, pulse, breathing and quality over time.

    Time beyond the calibration curve is a thick line at the curve's end.

    Parameters
    ----------
    found
        What `analyze` returned. If you add a variable ``spo2_device``, it is drawn behind SpO2.
    spans
        The ``(start_s, end_s)`` stretches to shade behind SpO2, in seconds.
    pulse_pauses, breathing_pauses
        The stretches to shade behind the pulse rate, and behind the breathing rate.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> light = oxbatch.Archive("ward.zarr").read("bed-1")
    >>> found = oxbatch.analyze(light, 62.5, wavelengths_nm=(660, 940), calibration="curve.json")
    >>> figure = oxbatch.plots.trend(found, spans=[(60, 120)])
    """
    # A dataset that has been cut down to any one of the panels will do.
    if not (isinstance(found, xr.Dataset) and any(name in found for name in _TRENDS)):
        _check_source(found, "analyze", *_TRENDS)
    _check_source(found, "analyze", "time")
    rows = {
        "spo2": saturation_label(found.attrs.get("calibration")).replace(" (", "\n("),
        "pulse_rate": "Pulse\n(a minute)",
        "respiration_rate": "Breathing\n(a minute)",
        "quality": "Quality",
    }
    rows = {name: label for name, label in rows.items() if name in found}
    heights = (3, 2, 2, 1.2)[: len(rows)]
    figure, axes = panels(len(rows), height=6.4, sharex=True, height_ratios=heights)
    unit, scale = (
        ("h", 3600)
        if found.sizes["time"] > 7200
        else ("min", 60)
        if found.sizes["time"] > 300
        else ("s", 1)
    )
    _beside_saturation(axes[0], found, found["time"] / scale)
    for axis, (name, label) in zip(axes, rows.items(), strict=True):
        axis.plot(
            found["time"] / scale,
            found[name],
            color=GREY if name == "quality" else BLUE,
            linewidth=1,
        )
        axis.set(ylabel=label)
        if not any(np.isfinite(line.get_ydata()).any() for line in axis.lines):
            axis.set(yticks=[])
            axis.text(0.5, 0.5, "not measured", transform=axis.transAxes, ha="center", color=GREY)
        elif np.ptp(limits := axis.get_ylim()) < 6:
            axis.set_ylim(np.mean(limits) - 3, np.mean(limits) + 3)
    if "spo2_sd" in found:
        low, high = (
            np.minimum(found["spo2"] + 2 * side * found["spo2_sd"], 100) for side in (-1, 1)
        )
        axes[0].fill_between(found["time"] / scale, low, high, color=BLUE, alpha=0.2, linewidth=0)
        bottom, top = axes[0].get_ylim()
        axes[0].set_ylim(np.fmin(low.min(), bottom), np.fmax(high.max(), top))
    for axis, shaded in zip(axes, (spans or (), pulse_pauses, breathing_pauses), strict=False):
        bars = [(start / scale, (end - start) / scale) for start, end in shaded]
        axis.broken_barh(
            bars, (0, 1), transform=axis.get_xaxis_transform(), color=ORANGE, alpha=0.18
        )
    axes[-1].set(xlabel=f"Time ({unit})")
    if "quality" in rows:
        axes[-1].set(ylim=(-0.05, 1.05))
    return figure


def _beside_saturation(axis: Axes, found: xr.Dataset, time: xr.DataArray) -> None:
    for name, label, colour, width in (
        ("spo2_device", "the device's own SpO2", GREY, 1),
        ("spo2_below", "known only to be below {:.1f} %", RED, 3),
        ("spo2_above", "known only to be above {:.1f} %", GREEN, 3),
    ):
        if name in found and found[name].notnull().any():
            label = label.format(float(found[name].max()))
            axis.plot(time, found[name], color=colour, linewidth=width, label=label)
            axis.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
