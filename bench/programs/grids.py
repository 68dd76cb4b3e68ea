"""Smooths, sorts and transforms arrays of 8 KiB to 8 MiB. Each operation makes a new array."""

import numpy as np


def smooth(side: int, steps: int) -> int:
    grid = np.arange(side * side, dtype=np.float64).reshape(side, side) % 251
    for _ in range(steps):
        edged = np.pad(grid, 1)
        grid = (edged[:-2, 1:-1] + edged[2:, 1:-1] + edged[1:-1, :-2] + edged[1:-1, 2:]) / 4
        grid = np.where(grid > 200, np.sqrt(grid), grid + 1)
    return int(grid.sum())


def summarise(count: int) -> int:
    samples = np.arange(count) * 7919 % 10_007
    values, counts = np.unique(samples[samples % 3 > 0], return_counts=True)
    spectrum = np.abs(np.fft.rfft(np.bincount(samples % 4096, minlength=4096)))
    return int(np.cumsum(values * counts)[-1]) + int(spectrum.max())


def main() -> None:
    grids = [(32, 1500), (180, 300), (500, 30), (1000, 6)]
    total = sum(smooth(side, steps) for side, steps in grids)
    print(total + sum(summarise(1000 + n * n * 10) for n in range(80)))


main()
