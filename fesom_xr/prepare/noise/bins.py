"""Make a Markov chain's bins independent: drop those from before equilibrium, and merge the others."""

import numpy as np

LEAST = 16  # bins that can show either


def independent(bins: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
    """The mean, independent bins whose scatter gives its error, and what was done. Bins lie along axis 0."""
    count, done = len(bins), []
    spread = bins[count // 2 :].std(axis=0)
    varying = spread > 1e-12 * abs(bins).max()
    if count < LEAST or not varying.any():
        return bins.mean(axis=0), bins, ""
    series = bins[:, varying] / spread[varying]
    if first := _warm_up(series):
        bins, series = bins[first:], series[first:]
        done.append(f"the first {first} were dropped as out of equilibrium")
    mean, time = bins.mean(axis=0), _autocorrelation_time(series)
    if time > 1:
        size = int(np.clip(round(time), 1, len(bins) // LEAST + 1))
        merged = bins[len(bins) % size :].reshape(-1, size, bins.shape[1]).mean(axis=1) - mean
        # Neighbouring blocks are still correlated, so they are scaled to the error that the time implies.
        wanted = time * series.var(axis=0, ddof=1).sum() / max(len(bins) - time, 1)
        found = (merged[:, varying] / spread[varying]).var(axis=0, ddof=1).sum() / len(merged)
        bins = mean + merged * np.sqrt(max(wanted / found, 1))
        done.append(f"each {time:.2g} count as one, by their autocorrelation")
    return mean, bins, ", and ".join(done)


def _warm_up(series: np.ndarray) -> int:
    """Drop first bins while that lowers the error of the mean (White's rule), if by more than chance."""
    count = len(series)
    centred = (series - series[count // 2 :].mean(axis=0))[::-1]
    kept = np.arange(1, count + 1)
    variance = (
        np.cumsum((centred**2).sum(axis=1)) - (np.cumsum(centred, axis=0) ** 2).sum(axis=1) / kept
    ) / kept
    error = (variance / kept)[::-1][: count // 2]
    first = int(error.argmin())
    time = _autocorrelation_time(series[first:])
    excess = count * variance[-1] / variance[count - first - 1] - count  # in variances of one bin
    if excess < 12 * time + 2 * first:
        return 0
    return min(round(first + max(time - 1, first / 2)), count // 2)  # what is left of the start fades slowly


def _autocorrelation_time(series: np.ndarray) -> float:
    """1 + 2 Σ ρ(lag), for all rows together or for their leading component; 1 where chance explains ρ(1)."""
    series = series[:, :: series.shape[1] // 256 + 1]
    count, centred = len(series), series - series.mean(axis=0)
    # Each half is projected on the other's leading component: its own would be the slowest by chance.
    halves = centred[: count // 2], centred[count // 2 :]
    leading = [np.linalg.eigh(half.T @ half)[1][:, -1] for half in halves]
    across = np.append(halves[0] @ leading[1], halves[1] @ leading[0] * np.sign(leading[0] @ leading[1]))
    number = (centred**2).sum() ** 2 / ((centred.T @ centred) ** 2).sum()  # of independent rows
    longest = 1.0
    for columns, independent in ((centred, number), (across[:, None], 1)):
        power = (abs(np.fft.rfft(columns, 2 * count, axis=0)) ** 2).sum(axis=1)
        rho = np.fft.irfft(power)[: count // 2 * 2]
        rho /= rho[0]
        if rho[1] + 1 / count > max(3 / np.sqrt(count * independent), 0.05):
            pairs = np.minimum.accumulate(rho.reshape(-1, 2).sum(axis=1)).clip(0)  # Geyer's initial sequence
            time, lags = 2 * pairs.sum() - 1, 2 * np.count_nonzero(pairs)
            time *= 1 + lags / count  # the sample's own mean hides this much
            error = time * np.sqrt(2 * lags / count / independent)
            longest = time if longest == 1 or time - error > longest else longest
    return float(max(longest, 1))
