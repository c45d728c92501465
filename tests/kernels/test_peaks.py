"""The highest peak of a spectrum, against sines of known frequency."""

import numpy as np

from oxbatch.kernels.loops import each
from oxbatch.kernels.signal.peaks import highest_peak


def test_the_highest_peak_is_between_bins_and_is_never_a_flank(backend):
    cycles, phase = np.random.default_rng(0).uniform(10, 30, 20), np.arange(256) / 256
    waves = np.sin(2 * np.pi * cycles[:, None] * phase) + 3 * np.sin(2 * np.pi * 4 * phase)
    spectra = np.abs(np.fft.rfft(waves * np.hanning(256))) ** 2
    no_peak = [np.zeros(129), np.arange(129), np.full(129, np.nan)]
    power = backend.upload(np.vstack([spectra, no_peak]).astype(np.float32))

    @each(backend, len(power))
    def found(row: int) -> float:
        return highest_peak(lambda bin: power[row, bin], range(5, 40))

    np.testing.assert_allclose(backend.download(found), [*cycles, *[np.nan] * 3], atol=0.03)
