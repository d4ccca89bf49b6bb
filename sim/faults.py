"""The twelve faults. Each is a sensor's offset or a valve's stuck position, and nothing else."""

from typing import NamedTuple


class Fault(NamedTuple):
    component: str
    description: str
    size: float
    """A sensor's offset in K, or the opening (0 to 1) at which a valve sticks."""
    size_range: tuple[float, float]
    """The sizes that the fault's name describes."""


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
