"""Figures as a sentence gives them."""

from collections.abc import Sequence


def about(number: float) -> str:
    """Three digits, and two for a village, as in the report's tables."""
    rounded = float(f"{abs(number):.{2 if abs(number) < 10_000 else 3}g}")
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if rounded >= size:
            return f"{rounded / size:#.3g}".rstrip(".") + f" {word}"
    return f"{rounded:,.0f}"


def percent(share: float) -> str:
    share = abs(share)
    if 0 < share < 0.0005:
        return "under 0.1%"
    return f"{share:.1%}" if 0 < share < 0.0995 or 0.995 <= share < 1 else f"{100 * share:,.0f}%"


def in_turn(items: Sequence[str], most: int = 3) -> str:
    """As in "Bo, Kenema and 4 more"."""
    *first, last = [*items[:most], *([f"{len(items) - most:,} more"] if len(items) > most else [])]
    return f"{', '.join(first)} and {last}" if first else last
