"""Put signals that have clocks of their own on to the light's."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.ndimage import convolve1d

from oxbatch.archive.staging import Gap, Piece
from oxbatch.errors import require
from oxbatch.intake.formats.table import Table, to_length

from .tracks import Track


def merged(
    table: Table, tracks: Sequence[Track], roles: Mapping[int, str]
) -> tuple[float, Iterator[Piece]]:
    """The rate, and the pieces with a row for each of ``roles``' columns. The first track leads."""
    main, *others = tracks
    _note_mixed_rates(table, main)
    if not others:
        return main.rate_hz, main.pieces
    # A whole multiple keeps each sample of the light, and most of a faster ECG.
    sharp = [
        t.rate_hz for t in others if any(roles[c] in ("ecg", "impedance") for c in t.group.signal)
    ]
    multiple = max(round(max(sharp, default=0) / main.rate_hz), 1)
    rate_hz = main.rate_hz * multiple
    tapes = [_Tape(track, rate_hz) for track in others]
    columns = [column for track in tracks for column in track.group.signal]
    order = [columns.index(column) for column in roles]

    def pieces() -> Iterator[Piece]:
        done = 0
        for piece in main.pieces:
            if isinstance(piece, Gap):
                done += max(piece.samples, 0) * multiple
                yield Gap(piece.samples * multiple)
            elif isinstance(piece, np.ndarray):
                count = piece.shape[1] * multiple
                own = [to_length(row, count) for row in piece]
                yield np.vstack([own, *(tape.at(done, count) for tape in tapes)])[order]
                done += count
            else:
                yield piece
        for tape in tapes:
            yield from tape.finish(table, done, {roles[c] for c in tape.track.group.signal})
        if multiple > 1:
            table.note(
                f"The light's {main.rate_hz:g} Hz was raised to {rate_hz:g}, to keep the ECG."
            )

    return rate_hz, pieces()


def _note_mixed_rates(table: Table, track: Track) -> None:
    rates = {column: table.rates_hz[column] or 0 for column in track.group.signal}
    slower = [
        f"{table.label(c)} ({hz:g} Hz)" for c, hz in rates.items() if 0 < hz < max(rates.values())
    ]
    if slower:
        table.note(f"Interpolated to {track.rate_hz:g} Hz: {', '.join(slower)}.")


class _Tape:
    """A track, read at ascending places on another's grid. Its gaps stay gaps."""

    def __init__(self, track: Track, grid_hz: float) -> None:
        self.track, self._step = track, track.rate_hz / grid_hz
        self._held: list[tuple[int, np.ndarray]] = []
        self._readings: list[Piece] = []
        self._read = self._outside = self._samples = 0
        self._interpolated = False

    @property
    def _first(self) -> float:
        """Where the grid's first sample lies among the track's."""
        first = -self.track.group.offset_s * self.track.rate_hz
        return round(first) if self._step == 1 and abs(first - round(first)) < 0.02 else first

    def _pull(self) -> bool:
        piece = next(self.track.pieces, None)
        if isinstance(piece, Gap):
            self._read += max(piece.samples, 0)
        elif isinstance(piece, np.ndarray):
            start, self._read = self._read, self._read + piece.shape[1]
            self._samples += piece.shape[1]
            self._outside += int(np.clip(np.ceil(self._first - 0.5) - start, 0, piece.shape[1]))
            if self._held and self._held[-1][0] + self._held[-1][1].shape[1] == start:
                start, before = self._held.pop()
                piece = np.hstack([before, piece])
            self._held.append((start, piece))
        elif piece is not None:
            self._readings.append(piece)
        return piece is not None

    def at(self, first: int, count: int) -> np.ndarray:
        places = np.round(self._first + (first + np.arange(count)) * self._step, 6)
        reach = int(self._step) + 2
        while self._drop_before(int(places[0]) - reach) < places[-1] + reach and self._pull():
            pass
        self._interpolated |= bool((places % 1).any()) or self._step != 1
        found = np.full((len(self.track.group.signal), count), np.nan)
        for start, values in self._held:
            if (width := int(self._step) // 2 * 2 + 1) > 1:  # Against aliasing.
                values = convolve1d(values, np.ones(width) / width, mode="nearest")
            low, high = np.searchsorted(places, [start - 0.51, start + values.shape[1] - 0.49])
            own = start + np.arange(values.shape[1])
            found[:, low:high] = [np.interp(places[low:high], own, row) for row in values]
        return found

    def _drop_before(self, sample: int) -> int:
        """Returns how far the track has been read."""
        self._held = [
            (max(start, sample), values[:, max(sample - start, 0) :])
            for start, values in self._held
            if start + values.shape[1] > sample
        ]
        return self._read

    def finish(self, table: Table, samples: int, roles: set[str]) -> Iterator[Piece]:
        end = int(self._first + samples * self._step + 0.5)
        more = True
        while more:
            self._drop_before(end)
            self._outside += sum(values.shape[1] for _, values in self._held)
            self._held = []
            more = self._pull()
        names = ", ".join(map(table.label, self.track.group.signal))
        require(
            self._outside < self._samples or roles == {"acceleration"},
            f"the times of {names} do not overlap the light's. Check the time columns, or leave "
            "it out by naming the other channels with --channel.",
        )
        if self._interpolated:
            table.note(f"Interpolated on to the light's clock: {names}, at {self.track.how}.")
        if self._outside:
            table.note(
                f"Left out {self._outside} sample(s) of {names} from before or after the light."
            )
        yield from self._readings
