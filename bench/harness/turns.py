"""Runs programs in short turns, so that a drift in the machine's speed reaches all alike."""

import random
import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol, TypeVar

from .errors import BenchError
from .process import TIMEOUT_SECONDS, Sample

Key = TypeVar("Key")

MIN_LAPS = 1000  # however long the turns are, since a server starts up in brief ones


class Runner(Protocol):
    """A program that stands still between its turns."""

    def take_turn(self, milliseconds: int) -> bool:
        """Returns whether it needs another."""

    def finish(self) -> Sample:
        """What it did in all its turns."""


def race(runners: Mapping[Key, Runner], turn_ms: int) -> dict[Key, Sample | BenchError]:
    """The order is new in each lap, so that none always inherits the caches of the same other."""
    results: dict[Key, Sample | BenchError] = {}
    for _ in range(max(MIN_LAPS, 1000 * TIMEOUT_SECONDS // turn_ms)):
        waiting = [key for key in runners if key not in results]
        if not waiting:
            break
        for key in random.sample(waiting, len(waiting)):
            try:
                if not runners[key].take_turn(turn_ms):
                    results[key] = runners[key].finish()
            except BenchError as error:
                results[key] = error
    return {key: results.get(key, BenchError("it did not end")) for key in runners}


def typical(rounds: Mapping[Key, Sequence[float]]) -> dict[Key, float]:
    """One time for each runner, from its times in several races.

    Times compare only within a race. So each is divided by its race's pace, which is the mean of
    all in it, and the median of those shares is multiplied by the median pace.
    """
    races: Iterable[Sequence[float]] = zip(*rounds.values(), strict=True)
    paces = [statistics.geometric_mean(times) for times in races]
    return {
        key: statistics.median(paces)
        * statistics.median(time / pace for time, pace in zip(times, paces, strict=True))
        for key, times in rounds.items()
    }
