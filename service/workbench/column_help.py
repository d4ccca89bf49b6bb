"""What each column of each table means, and what its cells may hold. For the console's grid."""

from dataclasses import dataclass
from typing import Literal

from ...core.records import PRIORITIES
from ...drivers.datatypes import ORDERS, TYPES
from ...rules.symptoms.kinds import KINDS

Offer = Literal["", "tag", "tags", "formula", "device", "condition"]


@dataclass(frozen=True, slots=True)
class Column:
    help: str
    offers: Offer = ""
    """Names from the plant that the cell may hold: one tag, several joined by |, and so on."""
    choices: tuple[str, ...] = ()


def _tag(help: str) -> Column:
    return Column(help, "tag")


def _formula(help: str) -> Column:
    return Column(help, "formula")


def _choice(help: str, *choices: str) -> Column:
    return Column(help, choices=choices)


def _switch(help: str) -> Column:
    return _choice(help, "yes", "no")


_DESCRIPTION = {"description": "Free text."}
_FINDING = {
    "component": "The part that has failed, such as an instrument or a valve.",
    "priority": _choice("The priority of its alarm. Empty means medium.", *PRIORITIES),
    "description": "What has happened, in the words that the operator will read.",
    "action": "What the operator should do.",
}
_SCHEME = {
    "output": "The name of the computed tag that holds the value in use.",
    "plc_select": _tag("A writable tag that tells the PLC which sensor to use, counted from 0."),
    "plc_sensor": _tag("The tag in which the PLC says which sensor it uses."),
    **_DESCRIPTION,
}
_TABLES: dict[str, dict[str, Column | str]] = {
    "tags": {
        "tag": "Its name, by which rules, trends and history know it.",
        "device": Column(
            "The device that it is read from. Empty for a tag that only recordings have.", "device"
        ),
        "address": "Where it is in the device, as the protocol writes that.",
        "type": _choice("How its bytes are read. Empty means the protocol's default.", *TYPES),
        "order": _choice("The order of its bytes. Try CDAB if a 32-bit value looks wrong.", *ORDERS),
        "scale": "The value is raw × scale + offset. Empty means 1.",
        "offset": "The value is raw × scale + offset. Empty means 0.",
        "unit": "Shown beside the value, such as °C or bar.",
        "description": "What it measures, in the operator's words.",
        "component": "The instrument or valve behind it, as the fault table names it.",
        "writable": _switch("With yes, plcdiag may write it to the PLC. You confirm this when you activate."),
        "sentinel": "Raw values that mean a failed input, joined by |, such as -9999|0x8000.",
        "signal": "The electrical range behind the raw value, such as 4-20mA:0..27648.",
    },
    "symptoms": {
        "symptom": "Its name, which is also its column in the fault table. A new name is carried there.",
        "source": _formula(
            "A tag, or a formula over tags such as t_out - t_in. Empty means the symptom's name."
        ),
        "kind": _choice("What is taken over the window. Empty means level, which is the mean.", *KINDS),
        "nominal": _formula("The healthy value: a number, or a formula that follows the load."),
        "tolerance": "The value is ok within this distance of nominal.",
        "min": _formula("Below this the level is <min. It may be empty."),
        "max": _formula("Above this the level is >max. It may be empty."),
        "window_s": "How many seconds back the value looks. Empty means 40.",
        "cycles": "For an oscillation, how many full swings count. Empty means 3.",
        "unit": "The unit of its value in explanations. Empty means that of its tag.",
        "optional": _switch("With yes, the symptom is set aside where the plant lacks its tags."),
        "follows": Column(
            "The conditions, joined by |, to which calibrating fits the nominal value.", "tags"
        ),
        "calibrate": "The cells that calibrating may change, joined by |, or no. Empty means the usual ones.",
        "min_tolerance": "Calibrating never makes the tolerance smaller than this.",
        **_DESCRIPTION,
    },
    "faults": {"fault": "The fault's name. One that shows in several ways has a row for each.", **_FINDING},
    "decisive": {
        **_FINDING,
        "fault": "The exact fault, if the evidence tells it. Otherwise the component alone is named.",
        "when": Column("The evidence, such as: travel is low and pair is ok.", "condition"),
        "wait_s": "How many seconds the evidence must hold. Empty means 10.",
        "until": Column(
            "What shows that the part works again. Empty means when the evidence ends.", "condition"
        ),
        "consequence_of": "Parts whose failure can also make this row fit, joined by |, or * for any.",
        "rules_out": _switch(
            "With yes, the fault table cannot name this part alone while the row is in force."
        ),
        "always": _choice(
            "Whether it also counts outside `valid` (running), or while stopped too (yes).",
            "no",
            "running",
            "yes",
        ),
    },
    "units": {
        "unit": "The name of one piece of plant that is diagnosed by itself.",
        "symptoms": "The name of its symptom table. Empty means symptoms.",
        "faults": "The name of its fault table. Empty means faults.",
        "decisive": "The name of its table of decisive evidence.",
        "prefix": "With P1_, the name speed in its tables means the tag P1_speed.",
        "running": _formula("While this is 0 the unit is stopped, and is not diagnosed."),
        "valid": _formula("0 outside the conditions that its tables hold for."),
        "steady": "The share of its tolerance that a level may move in one window, or off. Empty means 0.6.",
        "look_ahead": "For this many windows the levels must not head for another row. Empty means 15.",
        "confirm_s": "How many seconds a row must fit before it is announced. Empty means 30.",
        "unknown_s": "How long no row must fit before unknown. Empty means three times confirm_s.",
        "clear_s": "How long a fault must stop fitting to be dropped. Empty means three times confirm_s.",
        "unsettled_s": "A unit that is undecided for this long becomes unknown. Empty means 1800 or more.",
        "may_differ": "How many cells may differ from a row. Empty means 0.",
        "hysteresis": "The share of its tolerance by which a value must come back. Empty means 0.2.",
        **_DESCRIPTION,
    },
    "watched_loops": {
        "loop": "The loop's name, such as FIC101.",
        "pv": _tag("The measurement."),
        "sp": _tag("The set point: a tag or a number. It may be empty."),
        "op": _tag("The controller's output."),
        "mode": _tag("The controller's mode. It may be empty."),
        "auto": "The modes that mean automatic, joined by |. Empty means all but 0.",
        "running": _tag("While this tag is 0, the loop is not judged."),
        "type": _choice(
            "What it controls. Empty takes it from the name.", "flow", "pressure", "level", "temperature"
        ),
        "op_min": "The output's lower limit. Empty means 0.",
        "op_max": "The output's upper limit. Empty means 100.",
        "valve": "The part that is blamed when PV does not respond.",
        "priority": _choice("The priority of its alarms. Empty means high.", *PRIORITIES),
        **_DESCRIPTION,
    },
    "limits": {
        "tag": _tag("The tag that is watched."),
        "kind": _choice("Which side the limit is on.", "low_low", "low", "high", "high_high"),
        "limit": "In the tag's unit.",
        "deadband": "How far back inside the limit the value must come.",
        "delay_s": "Seconds beyond the limit before the alarm is raised.",
        "off_delay_s": "Seconds inside the limit before the alarm ends.",
        "priority": _choice("The alarm's priority.", *PRIORITIES),
        "running": _tag("While this tag is 0, the limit does not apply."),
        "explained_by": "More faults or components that explain this alarm, joined by |.",
        "message": "What the operator reads. Empty makes it from the tag and the limit.",
        "action": "What the operator should do.",
    },
    "switching": {
        **_SCHEME,
        "main": _tag("The sensor that is used while it is healthy."),
        "reserve": _tag("The sensor that takes its place."),
        "disagree": "More than two healthy sensors differ by at rest.",
        "enabled": _switch("With no, the output is the main sensor and nothing is compared."),
        "jump": "A sudden step of one sensor that counts as its failure. Empty means 1.5 times disagree.",
        "jump_window_s": "The time within which a step counts as sudden. Empty means 6.",
        "jump_confirm_s": "How long a jump must last. Empty means 1.",
        "group": "How many scans are averaged for each comparison. Empty means 5.",
        "warn_s": "Seconds of unexplained disagreement before a warning. Empty means 300.",
        "setpoint": "What both sensors read in a healthy plant. Needed with a witness.",
        "witness": _tag("A third tag that moves when the true value moves."),
        "witness_nominal": "What the witness reads in a healthy plant.",
        "witness_moves": _choice("How the witness moves with the true value.", "with", "against"),
        "reserve_limit": "A sensor that moves this far while the witness stays has failed.",
        "witness_limit": "The witness counts as still within this distance.",
        "reserve_limit2": "If the reserve moves this far with the witness, the main sensor has failed.",
        "witness_limit2": "The witness counts as moved beyond this distance.",
        "reserve_wait_s": "Seconds before the sensor that moved alone is blamed. Empty means 60.",
        "main_wait_s": "Seconds before a main sensor that did not follow is blamed. Empty means 15.",
        "settle_s": "How long the plant must rest before its values are taken as healthy. Empty means 120.",
        "load": _tag("A tag that also moves the witness."),
        "load_nominal": "The load's usual value.",
        "load_limit": "How far the load may change while the witness is trusted.",
    },
    "voting": {
        **_SCHEME,
        "sensors": Column("The 2 to 16 tags that vote, joined by |.", "tags"),
        "spares": Column("Tags that step in for a failed one, in this order.", "tags"),
        "need": "How many must agree. Empty means a majority.",
        "method": _choice("How the readings that agree become one value.", "mean", "median"),
        "tolerance": "Two readings agree within this distance.",
        "tolerance_percent": "Two readings agree within this percentage. It is 1 if both are empty.",
        "confirm_s": "A sensor that is outvoted for this long is taken out. Empty means 1.",
    },
    "reference": {
        **_SCHEME,
        "base": _tag("The sensor that is read in every scan."),
        "reference": _tag("The better sensor that corrects it."),
        "step": "A larger change between two scans, which the other sensor does not follow, is a fault.",
        "every": "Scans between comparisons. Empty means 10.",
        "ratio_min": "Below this ratio of reference to base, the base has failed. Empty means 0.95.",
        "ratio_max": "Above this ratio of reference to base, the base has failed. Empty means 1.05.",
        "confirm_scans": "After this many scans a fault is permanent. Empty means 3.",
        "floor": "No ratio is taken while the reference is this near zero.",
    },
    "drift": {
        "tag": _tag("The sensor that is watched."),
        "reference": _tag("With this, the limits are on the difference between the two."),
        "low": "The lower limit that it must not drift to.",
        "high": "The upper limit that it must not drift to.",
        "window_s": "About how far back the rate of drift looks. Empty means 240.",
        "warn_s": "A warning comes when the limit is this many seconds away. Empty means 600.",
        **_DESCRIPTION,
    },
    "checks": {
        "tag": _tag("The sensor that is checked. It is taken out of use when a check fails."),
        "min": "No healthy sensor reads less.",
        "max": "No healthy sensor reads more.",
        "confirm_s": "How long it must be outside its range. Empty means 2.",
        "rate_per_s": "No healthy sensor changes faster.",
        "sample_s": "How often the tag is read, if that is less often than it is scanned.",
        "frozen_s": "It has failed if it reads exactly the same for this long. Only for noisy signals.",
        **_DESCRIPTION,
    },
}

COLUMNS = {
    kind: {name: Column(about) if isinstance(about, str) else about for name, about in columns.items()}
    for kind, columns in _TABLES.items()
}
"""By the kind of table, and then by column."""
