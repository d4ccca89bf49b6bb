"""What can go wrong in the simulated plant. A fault changes one part; the rest follows from the physics."""

from enum import Enum, auto
from typing import NamedTuple


class Effect(Enum):
    """What a fault's size means."""

    SET = auto()
    """A sensor's offset in K, or the opening (0 to 1) to which a valve runs and at which it sticks."""
    SEIZE = auto()
    """A valve stays where it stands, or a sensor at what it reads. There is no size."""
    DRIFT = auto()
    """A sensor's offset grows by this many K a minute."""
    FOUL = auto()
    """An exchanger loses this share of its surface in an hour."""


class Fault(NamedTuple):
    component: str
    description: str
    size: float = 0.0
    size_range: tuple[float, float] = (0.0, 0.0)
    """The sizes at which a still plant shows the pattern of its row in the fault table."""
    effect: Effect = Effect.SET


FAULTS: dict[str, Fault] = {
    "TT1-NL": Fault("TT1", "TT1 reads far too low", -3.6, (-4.4, -3.6)),
    "RB1-FOC": Fault("RB1", "RB1 is stuck fully open", 1.0, (1.0, 1.0)),
    "TT1-P": Fault("TT1", "TT1 reads too high", 2.5, (1.5, 3.5)),
    "RB1-FC": Fault("RB1", "RB1 is stuck below its normal opening", 0.22, (0.16, 0.26)),
    "TT1-NS": Fault("TT1", "TT1 reads a little too low", -1.35, (-2.0, -1.3)),
    "RB1-FON": Fault("RB1", "RB1 is stuck above normal, not fully open", 0.58, (0.52, 0.66)),
    "TT3-PL": Fault("TT3", "TT3 reads far too high", 2.3, (2.2, 2.3)),
    "RB3-FOC": Fault("RB3", "RB3 is stuck fully open", 1.0, (1.0, 1.0)),
    "TT3-N": Fault("TT3", "TT3 reads too low", -2.0, (-3.0, -1.8)),
    "RB3-FC": Fault("RB3", "RB3 is stuck below its normal opening", 0.2, (0.15, 0.21)),
    "TT3-PS": Fault("TT3", "TT3 reads a little too high", 1.7, (1.55, 1.8)),
    "RB3-FON": Fault("RB3", "RB3 is stuck above normal, not fully open", 0.62, (0.58, 0.68)),
}
"""The twelve of the fault table."""

ALL_FAULTS: dict[str, Fault] = {
    **FAULTS,
    **{f"{v}-seized": Fault(v, f"{v} seizes where it stands", effect=Effect.SEIZE) for v in ("RB1", "RB3")},
    **{f"{s}-jump": Fault(s, f"{s} suddenly reads too high", 2.0) for s in ("TT1r", "TT3r", "TTe")},
    **{
        f"{s}-drift": Fault(s, f"{s} drifts upwards", 0.2, effect=Effect.DRIFT)
        for s in ("TT1", "TT3", "TT1r", "TT3r", "TTe")
    },
    **{f"{s}-frozen": Fault(s, f"{s} freezes", effect=Effect.SEIZE) for s in ("TT1", "TT3")},
    **{
        f"{x}-fouling": Fault(x, f"The {x} fouls", 0.15, effect=Effect.FOUL)
        for x in ("vaporiser", "condenser")
    },
}
