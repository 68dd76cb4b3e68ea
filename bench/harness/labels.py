"""Finds room for the labels of a chart's points. Lengths are in pixels."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

FONT_SIZE = 13
LETTER_WIDTH = 0.64 * FONT_SIZE  # generous, since the reader's font is unknown
GAPS = [8, 22, 40, 60, 85]  # from a point to its label; all but the first need a line
DIRECTIONS = [(1, 0), (-1, 0), (0, -1), (0, 1), (1, -1), (1, 1), (-1, -1), (-1, 1)]
PASSES = 4  # a label that moves may free a nearer place for another

Point = tuple[float, float]


@dataclass(frozen=True)
class Box:
    """A rectangle, by its centre and size."""

    x: float
    y: float
    width: float
    height: float

    def overlap(self, other: "Box") -> float:
        """The area that the two share."""
        across = (self.width + other.width) / 2 - abs(self.x - other.x)
        down = (self.height + other.height) / 2 - abs(self.y - other.y)
        return max(0, min(across, self.width, other.width)) * max(
            0, min(down, self.height, other.height)
        )


@dataclass(frozen=True)
class Label:
    box: Box
    side: int  # -1 to the left of its point, 1 to the right, 0 above or below
    foot: Point  # where the box faces its point
    line: list[Box]  # specks along the line from the point to the foot; none if the two are close


def _candidates(name: str, dot: Box) -> Iterator[Label]:
    """The nearest come first."""
    width, height = len(name) * LETTER_WIDTH, FONT_SIZE + 2
    for gap in GAPS:
        for dx, dy in DIRECTIONS:
            step_x, step_y = dx / math.hypot(dx, dy), dy / math.hypot(dx, dy)
            x, y = dot.x + gap * step_x, dot.y + gap * step_y
            line = [
                Box(dot.x + n * step_x, dot.y + n * step_y, 2, 2) for n in range(GAPS[0], gap, 3)
            ]
            yield Label(
                Box(x + dx * width / 2, y + dy * height / 2, width, height), dx, (x, y), line
            )


def _crowding(label: Label, taken: Sequence[Box], bounds: Box) -> int:
    outside = label.box.width * label.box.height - label.box.overlap(bounds)
    covered = sum(label.box.overlap(other) for other in taken)
    crossed = sum(speck.overlap(other) for speck in label.line for other in taken)
    return round(outside + 10 * covered + crossed)  # hiding text is the worst of the three


def place(dots: Mapping[str, Box], bounds: Box) -> dict[str, Label]:
    """Each label in turn moves to the nearest of the places that cover least."""
    labels = {name: next(_candidates(name, dot)) for name, dot in dots.items()}
    for name in [*dots] * PASSES:
        del labels[name]
        taken = [
            *dots.values(),
            *(box for label in labels.values() for box in (label.box, *label.line)),
        ]
        labels[name] = min(
            _candidates(name, dots[name]), key=lambda label: _crowding(label, taken, bounds)
        )
    return labels
