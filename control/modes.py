"""A loop's modes, and what moves it between them."""

from typing import get_args

from .settings import Mode

MODES: tuple[Mode, ...] = get_args(Mode)
"""From the least authority to the most."""
WRITING = ("manual", "auto")

FALLBACKS: dict[tuple[Mode, str], Mode] = {
    ("manual", "restart"): "shadow",
    ("manual", "hand-over lost"): "shadow",
    ("auto", "restart"): "shadow",
    ("auto", "hand-over lost"): "shadow",
}
"""An operator may choose any mode. These are the only changes that happen by themselves."""


def after(trigger: str, mode: Mode, start_mode: Mode) -> Mode:
    """A loop falls back, unless `start_mode` lets it be where it is without an operator."""
    if MODES.index(mode) <= MODES.index(start_mode):
        return mode
    return FALLBACKS.get((mode, trigger), mode)
