"""Measures of a fit's `errors[row, sensor]`, which are NaN where a reading is missing."""

import numpy as np

from tank_gym.arrays import Array


def root_mean_square(errors: Array) -> Array:
    """Of each column's known entries; NaN where there are none."""
    count = np.isfinite(errors).sum(axis=0)
    return np.sqrt(np.nansum(errors**2, axis=0) / np.where(count, count, np.nan))


def deviation(readings: Array) -> Array:
    """The error of a constant, and so what any model must beat."""
    count = np.isfinite(readings).sum(axis=0)
    return root_mean_square(readings - np.nansum(readings, axis=0) / np.where(count, count, np.nan))


def noise_in(errors: Array) -> Array:
    """Each sensor's white noise, from the differences of its errors, in which a slow model error cancels."""
    known = [column[np.isfinite(column)] for column in errors.T]
    return np.array([np.diff(column).std() / 2**0.5 if len(column) > 2 else np.nan for column in known])


def typical_error(errors: Array) -> float:
    """The geometric mean over the sensors, so that each counts alike, whatever its scale."""
    return float(np.exp(np.nanmean(np.log(root_mean_square(errors) + 1e-9))))


def are_noise(errors: Array) -> bool:
    """Whether each error tells as little about the next as chance would, to three standard errors."""
    correlations = 1 - (noise_in(errors) / (root_mean_square(errors) + 1e-12)) ** 2
    return not np.any(correlations * np.sqrt(np.isfinite(errors).sum(axis=0)) > 3)


def correlated_rows(errors: Array) -> float:
    """How many rows say as much as one independent reading."""
    table, size = np.nan_to_num(errors), 2 * len(errors)
    covariance = np.fft.irfft((np.abs(np.fft.rfft(table, size, axis=0)) ** 2).sum(axis=1), size)[: len(table)]
    correlation = covariance / max(covariance[0], 1e-300)
    return float(1 + 2 * correlation[1 : np.argmax(correlation <= 0)].sum())
