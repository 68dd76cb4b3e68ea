"""What the command line asked for, as the suites see it."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from typing import TypeVar

from .allocators import Allocator

Item = TypeVar("Item")


@dataclass(frozen=True)
class Settings:
    allocators: Sequence[Allocator]
    only: Sequence[str]
    rounds: int
    huge_pages: bool
    threads: int
    heap_mib: int
    soak_seconds: int
    seeds: Sequence[int] = (1,)
    turn_ms: int = 20
    twin: bool = True  # whether comparisons run slabmalloc twice, to show their noise

    @property
    def ours(self) -> Allocator:
        """slabmalloc with its default options."""
        return next(allocator for allocator in self.allocators if allocator.is_ours)

    @property
    def rivals(self) -> list[Allocator]:
        """The peers, glibc among them."""
        return [allocator for allocator in self.allocators if not allocator.is_ours]

    def wants(self, name: str) -> bool:
        return not self.only or any(fnmatch(name, pattern) for pattern in self.only)

    def shuffled_rounds(self, items: Sequence[Item]) -> Iterator[Item]:
        """Each item once a round, in a new order each time, so that drift favours none."""
        for _ in range(self.rounds):
            yield from random.sample(items, len(items))
