"""Lists and numbers, as sentences give them."""

import math
from collections.abc import Sequence


def listed(items: Sequence[str], word: str = "and", *, most: int = 6) -> str:
    """ "a, b and c". A list longer than `most` ends in a count."""
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1:,} more"]
    return f"{', '.join(items[:-1])} {word} {items[-1]}" if len(items) > 1 else "".join(items)


def first_few(items: Sequence[str], most: int) -> str:
    """ "a, b, c", or "a, b and 7 more" if there are more than `most`."""
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def figure(value: float, step: float = 0.0) -> str:
    """With digits enough to show a tenth of `step`; without one, four of them."""
    if not (math.isfinite(value) and 0 < step < math.inf) or abs(value) >= 1e15 or step < 1e-9:
        return f"{value:.4g}" if abs(value) < 1e4 or abs(value) >= 1e15 else f"{value:.0f}"
    text = f"{value:.{max(0, 1 - math.floor(math.log10(step)))}f}"
    text = text.rstrip("0").rstrip(".") if "." in text else text
    return "0" if text == "-0" else text
