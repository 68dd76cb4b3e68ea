"""Invents a program's use of memory from a seed: as words, and as a script for probes/shape.c."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from random import Random

KIB, MIB = 1 << 10, 1 << 20
PAGE = 4 * KIB

# What the phases of a shape share out, so that it is quick, and fits a small machine even on an
# allocator that makes every block resident and never reuses one.
TOTAL_BYTES = 1024 * MIB
TOTAL_TOUCHED_BYTES = 420 * MIB
TOTAL_CALLS = 2_500_000
CHILDREN_SHARE = 0.5  # what forked children get between them, on top of each total

SIZE_RANGES = [(8, 256), (256, 8 * KIB), (8 * KIB, 256 * KIB), (256 * KIB, 8 * MIB)]
HUGE_SIZES = (8 * MIB, 400 * MIB)

# Each table gives the words for a choice, and its weight.
Choices = Mapping[str, tuple[str, int]]
CALLS: Choices = {
    "malloc": ("malloc", 8),
    "calloc": ("calloc", 2),
    "calloc-read": ("calloc, read through", 1),
    "memalign": ("memalign", 1),
    "double": ("realloc, doubling as it fills", 2),
    "creep": ("realloc, growing by a quarter as it fills", 1),
    "shrink": ("realloc, cut down from a filled block of 4 times the size", 1),
}
SURVIVALS: Choices = {
    "all": ("all survive", 4),
    "none": ("none survives", 4),
    "evenly": ("1 in {} survives, evenly", 2),
    "randomly": ("1 in {} survives, at random", 3),
    "clumps": ("1 in {} survives, in clumps of 16", 1),
    "oldest": ("the oldest 1/{} survive", 1),
    "newest": ("the newest 1/{} survive", 1),
}
MAKERS: Choices = {
    "main": ("on the main thread", 5),
    "worker": ("on one new thread, which then sleeps", 1),
    "sleepers": ("each on a new thread, which then sleeps", 3),
    "leavers": ("each on a new thread, which then exits", 1),
    "children": ("each in a newly forked child, which then sleeps", 0),  # only _vary picks this
}
ENDINGS: Choices = {
    "work": ("Each main thread goes on with light work.", 4),
    "trim": ("Each main thread calls malloc_trim.", 1),
    "idle": ("The program makes no more calls.", 1),
}
MAIN_THREAD, FREEING_THREAD = 0, 1


def _choose(chance: Random, choices: Choices) -> str:
    return chance.choices(list(choices), [weight for _, weight in choices.values()])[0]


def _between(chance: Random, least: int, most: int) -> int:
    """Each doubling is as likely as any other."""
    return round(least * math.pow(most / least, chance.random()))


def _size(size: float) -> str:
    unit, name = (MIB, "MiB") if size >= MIB else (KIB, "KiB") if size >= KIB else (1, "B")
    return f"{size / unit:.{0 if unit == 1 or size >= 10 * unit else 1}f} {name}"


@dataclass(frozen=True)
class Kind:
    """Blocks that are made, written and freed alike. The fields are those of probes/shape.c."""

    call: str
    least: int
    most: int
    writing: str
    amount: int
    filled_one_in: int
    survival: str
    survivors_one_in: int
    streak: int = 1
    byte: int = 1

    @property
    def bytes(self) -> float:
        """The most that a block spans, in the mean."""
        return (self.least + self.most) / 2 * (4 if self.call == "shrink" else 1)

    @property
    def touched_bytes(self) -> float:
        if self.call not in ("malloc", "calloc", "memalign"):
            return self.bytes
        written = {
            "percent": self.bytes * self.amount / 100,
            "scattered": self.bytes / max(1, self.amount),
        }.get(self.writing, self.amount)
        filled = self.bytes / self.filled_one_in if self.filled_one_in else 0
        return min(self.bytes, written + filled + PAGE)

    @property
    def calls(self) -> float:
        growth = {"double": 2, "creep": 1.25}.get(self.call)
        return 2 + (math.log(self.most, growth) if growth else 0)

    def script(self, block_set: int) -> str:
        fields = (self.call, self.least, self.most, self.writing, self.amount, self.filled_one_in)
        return " ".join(map(str, (block_set, *fields, self.streak, self.byte)))

    def __str__(self) -> str:
        sizes = " to ".join(dict.fromkeys([_size(self.least), _size(self.most)]))
        written = {
            "head": f"the first {_size(self.amount)}",
            "tail": f"the last {_size(self.amount)}",
            "percent": {0: "nothing", 100: "all"}.get(self.amount, f"the first {self.amount}%"),
            "scattered": f"1 page in {self.amount}",
        }[self.writing]
        filled = f", but all of 1 block in {self.filled_one_in}" if self.filled_one_in else ""
        streaks = f", in streaks of {self.streak:,}" if self.streak > 1 else ""
        zeros = ", with zeros" if self.byte == 0 else ""
        survival = SURVIVALS[self.survival][0].format(self.survivors_one_in)
        writes = f"writes {written}{filled}{streaks}{zeros}"
        return f"{sizes} from {CALLS[self.call][0]}; {writes}; {survival}"


def _kind(chance: Random, room: float) -> Kind:
    """One block takes at most `room` bytes."""
    call = _choose(chance, CALLS)
    largest = int(room / (4 if call == "shrink" else 1))
    most = min(largest, _between(chance, *chance.choice([*SIZE_RANGES, HUGE_SIZES])))
    least = max(1, most // chance.choice([1, 1, 2, 16]))
    writing, amount, filled_one_in = "percent", 100, 0
    if most > 2 * PAGE and chance.random() < 0.6:
        writing, amount = chance.choice(
            [
                ("head", _between(chance, 64, most // 4)),
                ("tail", _between(chance, 64, most // 4)),
                ("percent", chance.choice([0, 10, 30, 55])),
                ("scattered", _between(chance, 2, 512)),
            ]
        )
        filled_one_in = chance.choice([0, 0, _between(chance, 2, 50)])
    survival, one_in = _choose(chance, SURVIVALS), _between(chance, 2, 1000)
    return Kind(call, least, most, writing, amount, filled_one_in, survival, one_in)


@dataclass(frozen=True)
class Phase:
    """In each wave, `count` blocks of every kind are made, and then thinned out."""

    kinds: list[Kind]
    count: int
    waves: int
    maker: str
    freed_elsewhere: bool
    clears_the_past: bool  # whether it starts by freeing all that has survived so far

    def words(self) -> Iterator[str]:
        start = "Frees all that has survived. " if self.clears_the_past else ""
        waves = f"{self.waves} waves" if self.waves > 1 else "1 wave"
        size = _size(self.count * sum(kind.bytes for kind in self.kinds))
        freer = "; another thread frees" if self.freed_elsewhere else ""
        yield f"{start}{waves} of {size}, {MAKERS[self.maker][0]}{freer}:"
        for index, kind in enumerate(self.kinds):
            yield f"   - {'alternating with ' if index else ''}{self.count:,} x {kind}"


def _phase(chance: Random, maker: str, share: float, is_first: bool) -> Phase:
    wave_range = {"sleepers": (2, 32), "leavers": (2, 32), "children": (2, 16)}.get(maker, (1, 5))
    waves = _between(chance, *wave_range)
    kind_count = chance.choice([1, 1, 2])
    share /= waves
    kinds = [_kind(chance, share * TOTAL_TOUCHED_BYTES / kind_count) for _ in range(kind_count)]
    count = share * min(
        TOTAL_BYTES / sum(kind.bytes for kind in kinds),
        TOTAL_TOUCHED_BYTES / sum(kind.touched_bytes for kind in kinds),
        TOTAL_CALLS / sum(kind.calls for kind in kinds),
    )
    can_hand_over = maker != "children" and any(kind.survival != "all" for kind in kinds)
    return Phase(
        kinds,
        max(1, int(count)),
        waves,
        maker,
        freed_elsewhere=can_hand_over and chance.random() < 0.25,
        clears_the_past=not is_first and chance.random() < 0.2,
    )


class _Script:
    """Hands out the numbers of sets and threads as it goes."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._sets = 0
        self._last_thread = FREEING_THREAD

    def _new_thread(self) -> int:
        self._last_thread += 1
        return self._last_thread

    def _add_wave(self, phase: Phase, thread: int) -> None:
        kinds = dict(enumerate(phase.kinds, self._sets))
        self._sets += len(kinds)
        made = " ".join(kind.script(block_set) for block_set, kind in kinds.items())
        self.lines += ["fork" if phase.maker == "children" else f"on {thread}"]
        self.lines += [f"make {phase.count} {made}"]
        self.lines += [f"on {FREEING_THREAD}"] if phase.freed_elsewhere else []
        self.lines += [
            f"thin {block_set} {kind.survival} {kind.survivors_one_in}"
            for block_set, kind in kinds.items()
            if kind.survival != "all"
        ]
        self.lines += [f"exit {thread}"] if phase.maker == "leavers" else []

    def add_phase(self, phase: Phase) -> None:
        if phase.clears_the_past:
            self.lines += [f"on {MAIN_THREAD}", *(f"thin {n} none 1" for n in range(self._sets))]
        lasting = {"main": MAIN_THREAD, "worker": self._new_thread()}.get(phase.maker)
        for _ in range(phase.waves):
            self._add_wave(phase, self._new_thread() if lasting is None else lasting)


@dataclass(frozen=True)
class Shape:
    phases: list[Phase]
    ending: str

    def script(self) -> str:
        script = _Script()
        for phase in self.phases:
            script.add_phase(phase)
        ending = [] if self.ending == "idle" else [f"on {MAIN_THREAD}", self.ending]
        return "\n".join([*script.lines, *ending, ""])

    def __str__(self) -> str:
        steps = ["\n".join(phase.words()) for phase in self.phases] + [ENDINGS[self.ending][0]]
        return "\n".join(f"{number}. {step}" for number, step in enumerate(steps, 1))


def _vary_kind(chance: Random, kind: Kind, count: int) -> Kind:
    if chance.random() < 0.2:
        kind = replace(kind, byte=0)
    one_in = kind.filled_one_in or _between(chance, 2, 8)
    is_sparse = kind.touched_bytes < kind.bytes
    if is_sparse and count >= 2 * one_in and chance.random() < 0.4:
        kind = replace(kind, filled_one_in=one_in, streak=_between(chance, 2, count // one_in))
    return kind


def _vary(chance: Random, phases: list[Phase]) -> list[Phase]:
    """Adds forked children, zeros and streaks."""
    if chance.random() < 0.2:
        place = chance.randint(1, len(phases))
        children = _phase(chance, "children", CHILDREN_SHARE, is_first=False)
        phases = [*phases[:place], children, *phases[place:]]
    return [
        replace(phase, kinds=[_vary_kind(chance, kind, phase.count) for kind in phase.kinds])
        for phase in phases
    ]


def generate(seed: int) -> Shape:
    """Variations have a generator of their own, so that a new one leaves a seed's phases alone."""
    chance = Random(seed)
    weights = [_between(chance, 1, 10) for _ in range(chance.choice([1, 2, 2, 3, 3, 4]))]
    phases = [
        _phase(chance, _choose(chance, MAKERS), weight / sum(weights), i == 0)
        for i, weight in enumerate(weights)
    ]
    return Shape(_vary(Random(f"variations {seed}"), phases), _choose(chance, ENDINGS))
