"""The life of a period: one minute or one hour of a plant's history."""

from enum import StrEnum

MINUTE = 60
HOUR = 3600


class Stage(StrEnum):
    OPEN = "open"
    PACKING = "packing"
    PACKED = "packed"
    ROLLING = "rolling"
    ROLLED = "rolled"
    THINNING = "thinning"
    THINNED = "thinned"
    SUMMING = "summing"
    SUMMED = "summed"
    ALONE = "alone"
    EXPIRED = "expired"


TRANSITIONS = {
    (Stage.OPEN, Stage.PACKING): "a later minute begins",
    (Stage.PACKING, Stage.PACKED): "all tags are packed and rolled up",
    (Stage.PACKED, Stage.ROLLING): "its hour is over",
    (Stage.ROLLING, Stage.ROLLED): "its hour is summed",
    (Stage.ROLLED, Stage.THINNING): "raw_days have passed",
    (Stage.THINNING, Stage.THINNED): "its samples are deleted",
    (Stage.THINNED, Stage.EXPIRED): "minute_days have passed",
    (Stage.SUMMING, Stage.SUMMED): "all tags are rolled up",
    (Stage.SUMMED, Stage.ALONE): "its minutes have expired",
    (Stage.ALONE, Stage.EXPIRED): "hour_days have passed",
}
"""A minute begins OPEN and an hour SUMMING. An EXPIRED period is being deleted."""

UNROLLED = (Stage.OPEN, Stage.PACKING, Stage.PACKED, Stage.ROLLING)
"""Minutes that no hour stands for yet."""
WITH_SAMPLES = (*UNROLLED, Stage.ROLLED)
MINUTES = (*WITH_SAMPLES, Stage.THINNING, Stage.THINNED)
HOURS = (Stage.SUMMED, Stage.ALONE)


def diagram() -> str:
    """The transitions in mermaid's notation, for the manual."""
    lines = [f"[*] --> {Stage.OPEN}: a minute", f"[*] --> {Stage.SUMMING}: an hour"]
    lines += [f"{before} --> {after}: {when}" for (before, after), when in TRANSITIONS.items()]
    return "\n    ".join(["stateDiagram-v2", *lines])
