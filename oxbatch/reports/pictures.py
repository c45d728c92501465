"""The published methods' pictures of five minutes of a recording."""

import numpy as np

from oxbatch import methods, plots

from .evidence import Evidence
from .page import Page

_EXCERPT_S = 300


def add_pictures(page: Page, evidence: Evidence, at_s: float | None) -> None:
    """Around ``at_s``, or else the lowest SpO2."""
    light, clock = evidence.light, evidence.clock
    assert light is not None
    end_s = int(light.samples(0, np.inf).stop / light.sensor.rate_hz)
    middle_s = evidence.telling_s if at_s is None else at_s
    start_s = int(max(min(middle_s - _EXCERPT_S / 2, end_s - _EXCERPT_S), light.seconds.start))
    excerpt = light.excerpt(start_s, start_s + _EXCERPT_S)
    when = f" Time is in seconds from {clock.text(start_s)}."
    if light.sensor.has_pair:
        transform = methods.saturation_transform(
            **excerpt, calibration=light.sensor.curve, settings=evidence.settings
        )
        page.section(
            "Saturation surface",
            "Dark ridges are sources of pulsation. The top one is taken for arterial blood; "
            "motion adds a lower, venous one." + when,
        )
        page.figure(plots.power_surface(transform), "The saturation transform over time")
    stacked = methods.pulse_stack(**excerpt)
    if stacked.sizes["beat_time"] < 2:
        page.section("Pulse stack", "Too few whole beats were found here.")
        return
    page.section("Pulse stack", "Each beat is a column, from foot to foot." + when)
    middle = float(stacked["beat_time"].median())
    page.figure(plots.stack(stacked, max(middle - 30, 0)), "The pulse stack")
