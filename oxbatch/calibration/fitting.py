"""Fit curves robustly, and choose among them by their error on what was left out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from oxbatch.errors import InputError
from oxbatch.sensors.curve import Curve

_ROUNDS = 8
_MOST_FOLDS = 30
_LEAST_FITTED = 10
_SIMPLER_WINS_WITHIN = 0.03
_COMPOSITE_MUST_GAIN = 0.1
_LEAST_SPAN_TO_BEND = 10
_WIDEST_GAP = {"quadratic": 2 / 3, "rational": 2 / 3, "lookup": 1 / 4}
"""As a share of the references' span. A bend needs a third plateau, and a lookup needs many."""
_STRAYS, _READINGS_A_STRAY = 2, 40


@dataclass(frozen=True)
class Data:
    ratio: np.ndarray
    reference: np.ndarray
    amplitudes: np.ndarray
    """(pair, wavelength) against the infrared, in the order of ``wavelengths_nm``."""
    wavelengths_nm: tuple[float, ...]
    """Infrared, red, then any others."""

    def __getitem__(self, rows: np.ndarray) -> "Data":
        return Data(
            self.ratio[rows], self.reference[rows], self.amplitudes[rows], self.wavelengths_nm
        )

    def ratio_for(self, curve: Curve) -> np.ndarray:
        if not curve.numerator:
            return self.ratio
        return np.asarray(self.amplitudes @ curve.numerator / (self.amplitudes @ curve.denominator))


@dataclass(frozen=True)
class Candidate:
    kind: str
    composite: bool
    curve: Curve | None
    """None if it could not be fitted, or does not fall steadily."""
    predicted: np.ndarray
    """Each pair's saturation by a curve fitted without its fold."""
    arms: float

    @property
    def name(self) -> str:
        return f"{self.kind}{', composite ratio' if self.composite else ''}"


def _robust(
    solve: Callable[[np.ndarray], np.ndarray], design: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Reweighted least squares: Huber's weights, then Cauchy's to shed gross outliers."""
    root = np.ones(len(target))
    for step in range(_ROUNDS):
        solution = solve(root)
        error = np.abs(design @ solution - target)
        size = error / max(1.4826 * float(np.median(error)), 0.1)
        root = np.sqrt(
            1.345 / np.maximum(size, 1.345) if step < _ROUNDS // 2 else 1 / (1 + (size / 3) ** 2)
        )
    return solution, root


def _linear(design: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _robust(
        lambda root: np.linalg.lstsq(design * root[:, None], target * root)[0], design, target
    )


def fit(kind: str, ratio: np.ndarray, reference: np.ndarray) -> Curve:
    """A curve over the ratios seen and a tenth more each way. InputError if it does not fall."""
    low, high = float(ratio.min()), float(ratio.max())
    needed = {"linear": 2, "quadratic": 4, "rational": 4, "lookup": 8}[kind]
    if len(np.unique(ratio)) < needed:
        raise InputError(f"A {kind} curve needs {needed} different ratios.")
    margin = max(0.1 * (high - low), 0.05)
    knots: tuple[float, ...] = ()
    if kind == "lookup":
        knots = tuple(np.unique(np.quantile(ratio, np.linspace(0, 1, min(len(ratio) // 8, 5) + 2))))
        coefficients = _lookup(np.array(knots), ratio, reference)
    elif kind == "rational":
        coefficients = _rational(ratio, reference, high + margin)
    else:
        coefficients = _linear(
            np.vander(ratio, 2 + (kind == "quadratic"), increasing=True), reference
        )[0]
    return Curve(kind, tuple(coefficients), (low - margin, high + margin), knots)


def _lookup(knots: np.ndarray, ratio: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The first knot's value, and a slope for each piece that is bounded to fall."""
    pieces = np.clip(ratio[:, None] - knots[:-1], 0, np.diff(knots))
    design = np.column_stack([np.ones(len(ratio)), pieces])
    upper = np.append(np.inf, np.full(len(knots) - 1, -1.0))
    solution = _robust(
        lambda root: (
            lsq_linear(design * root[:, None], reference * root, (-np.inf, upper), "bvls").x
        ),
        design,
        reference,
    )[0]
    return np.asarray(solution[0] + np.append(0, np.cumsum(solution[1:] * np.diff(knots))))


def _rational(ratio: np.ndarray, reference: np.ndarray, highest: float) -> np.ndarray:
    root = _linear(np.vander(ratio, 3), reference)[1]
    line = _linear(np.vander(ratio, 2, increasing=True), reference)[0]
    # The bound keeps the pole out of the range.
    bounds = ([-np.inf, -np.inf, -0.9 / abs(highest)], np.inf)
    return np.asarray(
        least_squares(
            lambda c: root * ((c[0] + c[1] * ratio) / (1 + c[2] * ratio) - reference),
            [*line, 0],
            bounds=bounds,
        ).x
    )


def composite_weights(data: Data) -> tuple[np.ndarray, np.ndarray]:
    """The numerator and denominator for which 110 - 25 R follows the reference.

    By Beer-Lambert, saturation is one linear form of the channels' pulses over another. A ridge
    holds the weights near red over infrared, as the channels are nearly collinear.
    """
    count = data.amplitudes.shape[1]
    target = (110 - data.reference) / 25
    line, root = _linear(data.amplitudes[:, :2], target)
    start = np.zeros(2 * count - 1)
    start[:2] = line
    ridge = 0.01 * np.sqrt(len(target)) * np.append([0, 0], np.full(2 * count - 3, 0.3))

    def errors(weights: np.ndarray) -> np.ndarray:
        denominator = (
            1 + (data.amplitudes[:, 1:] - data.amplitudes[:, 1:].mean(axis=0)) @ weights[count:]
        )
        return np.concatenate(
            [
                root * (data.amplitudes @ weights[:count] / np.maximum(denominator, 0.2) - target),
                ridge * (weights - start),
            ]
        )

    weights = least_squares(errors, start).x
    return weights[:count], np.append(
        1 - data.amplitudes[:, 1:].mean(axis=0) @ weights[count:], weights[count:]
    )


def _fit_all(data: Data, kinds: Sequence[str], composite: bool) -> dict[str, Curve | None]:
    labels = {"wavelengths_nm": data.wavelengths_nm[1::-1]}
    ratio = data.ratio
    if composite:
        numerator, denominator = composite_weights(data)
        labels = {
            "wavelengths_nm": data.wavelengths_nm,
            "numerator": tuple(numerator),
            "denominator": tuple(denominator),
        }
        ratio = data.amplitudes @ numerator / (data.amplitudes @ denominator)
    curves: dict[str, Curve | None] = {}
    for kind in kinds:
        try:
            curves[kind] = replace(fit(kind, ratio, data.reference), **labels)  # type: ignore[arg-type]
        except InputError:
            curves[kind] = None
    return curves


def compare(
    data: Data,
    fitted: np.ndarray,
    units: np.ndarray,
    kinds: Sequence[str],
    composites: Sequence[bool],
) -> list[Candidate]:
    """Each kind of curve through the ``fitted`` pairs, and its predictions for every pair."""
    fold = np.unique(units, return_inverse=True)[1] % _MOST_FOLDS
    candidates: list[Candidate] = []
    # A lookup curve can be forced through anything, so first see that saturation does fall.
    if _linear(np.vander(data.ratio[fitted], 2), data.reference[fitted])[0][0] > -1:
        return candidates
    for composite in composites:
        predicted = {kind: np.full(len(fold), np.nan) for kind in kinds}
        for number in range(fold.max() + 1):
            held = fold == number
            # One unit may hold nearly all of the plateaus.
            others = ~held & fitted if (~held & fitted).sum() >= _LEAST_FITTED else ~held
            for kind, curve in _fit_all(data[others], kinds, composite).items():
                if curve:
                    predicted[kind][held] = np.clip(
                        curve.unbounded(data[held].ratio_for(curve)), 0, 100
                    )
        for kind, curve in _fit_all(data[fitted], kinds, composite).items():
            arms = float(np.sqrt(np.mean((predicted[kind] - data.reference) ** 2)))
            candidates.append(
                Candidate(
                    kind, composite, curve if np.isfinite(arms) else None, predicted[kind], arms
                )
            )
    return candidates


def _is_covered(kind: str, reference: np.ndarray) -> bool:
    """Left-out pairs lie on the same plateaus as the rest, so cannot test a curve between them."""
    if kind not in _WIDEST_GAP:
        return True
    # A stray reading does not fill a gap between crowded plateaus, but among few each one counts.
    levels, step = np.sort(reference), min(len(reference) // _READINGS_A_STRAY, _STRAYS) + 1
    span, gap = np.ptp(levels), np.max(levels[step:] - levels[:-step], initial=0)
    return bool(span >= _LEAST_SPAN_TO_BEND and gap <= _WIDEST_GAP[kind] * span)


def choose(candidates: Sequence[Candidate], reference: np.ndarray, fitted: np.ndarray) -> Candidate:
    """The simplest that is about as good as the best. A few wild readings do not get a vote."""
    usable = [candidate for candidate in candidates if candidate.curve]
    if not usable:
        raise InputError(
            "No curve falls steadily through these readings. They may be too few or too alike, or "
            "red and infrared may be swapped. Add readings over a wider range of saturation."
        )
    usable = [own for own in usable if _is_covered(own.kind, reference[fitted])] or usable
    errors = np.abs(np.array([candidate.predicted for candidate in usable]) - reference)[:, fitted]
    cap = max(6 * float(np.median(errors, axis=1).min()), 1.0)
    scores = np.sqrt(np.mean(np.minimum(errors, cap) ** 2, axis=1))
    scores *= [1 + _COMPOSITE_MUST_GAIN * candidate.composite for candidate in usable]
    return usable[int(np.argmax(scores <= scores.min() * (1 + _SIMPLER_WINS_WITHIN)))]
