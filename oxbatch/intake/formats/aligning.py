"""Put signals that have their own rates, and records that have their own times, on one grid."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .table import ROWS_AT_ONCE, Rows

_MOST_JITTER_S = 0.25
_MOST_DRIFT_S = 0.5


def side_by_side(
    signals: Sequence[Iterable[np.ndarray]],
    rates_hz: Sequence[float],
    start_s: float | None = None,
    to_hz: float | None = None,
) -> Iterator[Rows]:
    """Signals that start together and come in pieces of any size, at the highest of their rates.

    Slower ones are interpolated across the pieces' edges. One that ends early is NaN from there.
    """
    to_hz = to_hz or max(rates_hz)
    windows = [_Window(signal, hz / to_hz) for signal, hz in zip(signals, rates_hz, strict=True)]
    done = 0
    while True:
        columns = [window.take(done, done + ROWS_AT_ONCE) for window in windows]
        if not (count := max(map(len, columns))):
            return
        yield Rows(
            [
                np.append(values, np.full(count - len(values), np.nan))
                if len(values) < count
                else values
                for values in columns
            ],
            None if start_s is None else start_s + done / to_hz,
        )
        done += count


def apart(blocks: Iterable[Sequence[np.ndarray]], count: int) -> list[Iterator[np.ndarray]]:
    """Blocks of several signals as each signal's pieces. Unlike `tee`, it keeps none once read."""
    source = iter(blocks)
    queues: list[deque[np.ndarray]] = [deque() for _ in range(count)]

    def pieces(own: deque[np.ndarray]) -> Iterator[np.ndarray]:
        while True:
            if not own:
                if (block := next(source, None)) is None:
                    return
                for queue, piece in zip(queues, block, strict=True):
                    queue.append(piece)
            yield own.popleft()

    return list(map(pieces, queues))


class _Window:
    """The part of a signal that is being read. ``step`` is its samples for each row."""

    def __init__(self, pieces: Iterable[np.ndarray], step: float) -> None:
        self._pieces, self._step = iter(pieces), step
        self._held, self._first = np.empty(0), 0

    def take(self, first: int, last: int) -> np.ndarray:
        passed = min(int(first * self._step) - self._first, len(self._held))
        self._first += passed
        parts = [self._held[passed:]] if passed < len(self._held) else []
        end = self._first + sum(map(len, parts))
        needed = last if self._step == 1 else int(last * self._step) + 2
        while end < needed and (piece := next(self._pieces, None)) is not None:
            parts.append(piece)
            end += len(piece)
        self._held = parts[0] if len(parts) == 1 else np.concatenate([np.empty(0), *parts])
        if self._step == 1 or not len(self._held):
            return self._held[: last - first]
        at = np.round(np.arange(first, last) * self._step, 6)
        return np.asarray(np.interp(at[at < end], np.arange(self._first, end), self._held))


def breaks(starts_s: np.ndarray, lengths_s: np.ndarray, rate_hz: float) -> tuple[list[int], float]:
    """The first record of each run that follows on without a gap, and the stamps' tolerance.

    A run ends at a step larger than the stamps' own jitter, or once they have drifted away from it.
    """
    steps = np.diff(starts_s) - lengths_s[:-1]
    tolerance = 0.75 / rate_hz
    if len(steps) >= 8:
        jitter = 8 * np.median(np.abs(steps - np.median(steps)))
        tolerance = max(tolerance, min(jitter, np.median(lengths_s) / 2, _MOST_JITTER_S))
    firsts, drift = [0], 0.0
    for record, step in enumerate(steps.tolist(), 1):
        drift += step
        if abs(step) > tolerance or abs(drift) > max(_MOST_DRIFT_S, tolerance):
            firsts.append(record)
            drift = 0.0
    return firsts, float(tolerance)


def without_overlaps(blocks: Iterable[Rows], rate_hz: float) -> Iterator[Rows]:
    """Drop the rows that would fall where earlier ones already lie."""
    done = 0
    for rows in blocks:
        first = round((rows.start_s or 0) * rate_hz)
        skipped = max(done - first, 0)
        if skipped < len(rows.columns[0]):
            yield Rows([values[skipped:] for values in rows.columns], (first + skipped) / rate_hz)
            done = first + len(rows.columns[0])
