"""The recording page's figure, from what `analyze` returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import xarray as xr
from markupsafe import Markup
from numpy.typing import ArrayLike

from oxbatch.analysis.blocks import seconds_in
from oxbatch.analysis.inputs import Calibration, checked
from oxbatch.analysis.settings import Settings, as_settings
from oxbatch.errors import require
from oxbatch.system.storage import PathLike

from .clock import Clock
from .evidence import Columns, Evidence, Light, recount
from .page import Page
from .recording import notices_of
from .viewer import WAVEFORM_MB, add_viewer


@dataclass(frozen=True, repr=False)
class Explorer:
    """The figure that `explore` gives. It shows itself as a cell's last value, with no network.

    Examples
    --------
    >>> light = oxbatch.Archive("ward.zarr").read("bed-1")
    >>> figure = oxbatch.explore(oxbatch.analyze(light, 62.5, wavelengths_nm=(660, 940)))
    >>> figure.save("figure.html")
    """

    page: Page
    """Internal: what is shown."""

    def save(self, path: PathLike) -> None:
        """Write the figure as a page of its own.

        Parameters
        ----------
        path
            The HTML file to write.
        """
        self.page.save(path)

    def __repr__(self) -> str:
        return "<A figure to explore. Show it in a trusted notebook, or use its save(path).>"

    def _repr_html_(self) -> str:
        frame = Markup('<iframe title="{}" style="{}" srcdoc="{}"></iframe>')
        style = "width: 100%; height: 900px; border: 0"
        return str(frame.format(self.page.title, style, self.page.html()))


def explore(
    found: xr.Dataset,
    signal: ArrayLike | None = None,
    rate_hz: float | None = None,
    *,
    wavelengths_nm: Sequence[float | str] | None = None,
    calibration: Calibration = None,
    settings: Settings | None = None,
    start: str | datetime | None = None,
    timezone: str | None = None,
    title: str = "Recording",
    waveform_mb: float = WAVEFORM_MB,
) -> Explorer:
    """Show the trends, events and waveform of a recording's page in a notebook.

    Parameters
    ----------
    found
        What `analyze` returned, whole or cut to a stretch of ``time``.
    signal, rate_hz, wavelengths_nm, calibration, settings
        As they were given to `analyze`. With the signal, each event opens its waveform.
    start
        When the first sample was taken, as a datetime or in ISO 8601.
    timezone
        The zone whose clock to show, such as ``"Europe/Berlin"``.
    title
        The figure's heading.
    waveform_mb
        The most that the waveform may add to the notebook, in megabytes.

    Returns
    -------
    Explorer
        A figure that shows itself as the last value of a cell in a trusted notebook.

    Examples
    --------
    >>> light = oxbatch.Archive("ward.zarr").read("bed-1")
    >>> found = oxbatch.analyze(light, 62.5, wavelengths_nm=(660, 940))
    >>> oxbatch.explore(found, light, 62.5, wavelengths_nm=(660, 940), start="2026-03-02 23:00")
    <A figure to explore. ...>
    """
    require(
        isinstance(found, xr.Dataset) and {"spo2", "flags", "beat_time"} <= set(found.variables),
        "explore takes the Dataset that oxbatch.analyze returns, with all of its variables.",
    )
    time = np.atleast_1d(found["time"])
    require(
        len(time) and found["time"].ndim and (np.diff(time) == 1).all(),
        "explore needs one unbroken stretch of seconds, such as found.sel(time=slice(60, 600)).",
    )
    seconds, settings = range(int(time[0]), int(time[-1]) + 1), as_settings(settings)
    trend, beats, breaths = (_table(found, prefix, seconds) for prefix in ("", "beat_", "breath_"))
    figures, events = recount(seconds, trend, beats, breaths, settings)
    curve, clock = found.attrs.get("calibration", ""), Clock.of(start, timezone, seconds)
    evidence = Evidence(seconds, trend, beats, breaths, figures, events, curve, settings, clock)
    if signal is None:
        evidence.why_no_light = "To see the waveform, give explore the signal and its rate as well."
    else:
        samples, sensor = checked(signal, rate_hz, wavelengths_nm, calibration)  # type: ignore[arg-type]
        require(
            seconds.stop <= seconds_in(samples.shape[1], sensor.rate_hz),
            "The signal is shorter than the trend. Give the signal and rate_hz that were analysed.",
        )
        # The power curve's axis rests on the curve.
        require(
            "spo2_dst" not in trend or not sensor.has_pair or sensor.curve.name == curve,
            f"The trend rests on the calibration {curve!r}. Give that calibration as well.",
        )
        if sensor.optical:
            evidence.light = Light(lambda a, b: samples[:, a:b], sensor, samples.shape[1], seconds)
    page = Page(title)
    page.note_sources([curve] * evidence.has("spo2"))
    page.notices += notices_of(evidence)
    add_viewer(page, evidence, waveform_mb=waveform_mb)
    return Explorer(page)


def _table(found: xr.Dataset, prefix: str, seconds: range) -> Columns:
    time_s = found[f"{prefix}time"].to_numpy()
    own = (time_s >= seconds.start) & (time_s < seconds.stop)
    return {"time_s": time_s[own]} | {
        str(name).removeprefix(prefix): variable.to_numpy()[own]
        for name, variable in found.data_vars.items()
        if variable.dims == (f"{prefix}time",)
    }
