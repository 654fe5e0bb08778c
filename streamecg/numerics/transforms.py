"""The S-transform and cumulants of each row of an array."""

import numpy as np

from streamecg.utils.types import Array


def s_transform(signals: Array, voices: Array) -> Array:
    """Return the (n, voices, length) S-transform (Stockwell, 1996). A voice is a DFT bin."""
    length = signals.shape[1]
    spectra, offsets = np.fft.fft(signals), np.fft.fftfreq(length, 1 / length)
    shifted = spectra[:, (np.arange(length) + voices[:, None]) % length]
    return np.fft.ifft(shifted * np.exp(-2 * (np.pi * offsets / voices[:, None]) ** 2))


def _correlation(first: Array, second: Array, lags: Array) -> Array:
    """The mean of first(t) * second(t + lag), with zeros beyond the ends."""
    length = first.shape[1]
    product = np.conj(np.fft.rfft(first, 2 * length)) * np.fft.rfft(second, 2 * length)
    return np.asarray(np.fft.irfft(product)[:, lags] / length)


def cumulant(signals: Array, order: int, lags: Array) -> Array:
    """The diagonal slice, in which all lags are the same, of order 2, 3 or 4."""
    centred = signals - signals.mean(axis=1, keepdims=True)
    moment = _correlation(centred, centred ** (order - 1), lags)
    if order < 4:
        return moment
    variance = centred.var(axis=1, keepdims=True)
    return np.asarray(moment - 3 * variance * _correlation(centred, centred, lags))


def z_score(beats: Array) -> Array:
    """Scale to mean 0 and standard deviation 1 along the last axis."""
    centred = beats - beats.mean(axis=-1, keepdims=True)
    return np.asarray(centred / (centred.std(axis=-1, keepdims=True) + 1e-30))
