"""Markdown tables that also read well in a terminal."""

from collections.abc import Sequence


def figure(value: float | None) -> str:
    """About three significant digits; a dash for a measurement that is missing."""
    if value is None:
        return "-"
    return f"{value:,.{0 if value >= 100 else 1 if value >= 10 else 2}f}"


def print_table(
    title: str, header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1
) -> None:
    """The first `text_columns` columns are flush left, and the rest flush right."""
    widths = [max(3, *map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = [
        "-" * (width - 1) + ("-" if i < text_columns else ":") for i, width in enumerate(widths)
    ]
    print(f"\n{title}\n")
    for row in (header, rule, *rows):
        cells = (
            cell.ljust(widths[i]) if i < text_columns else cell.rjust(widths[i])
            for i, cell in enumerate(row)
        )
        print(f"| {' | '.join(cells)} |", flush=True)
