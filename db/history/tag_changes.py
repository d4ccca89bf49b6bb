"""Notices when a tag's stored values change their meaning, or a tag seems to have been renamed."""

import base64
import json
import zlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ...core.records import Event, Record, SavedState
from ...core.tags import Tag, Tags
from ..cleaning import LONGEST_TEXT

CHANGED = "tag_changed"
RENAMED = "tag_renamed"
_KEY = "tag_definitions"
_MEANING = ("scale", "offset", "unit", "type", "order")


class _Definition(NamedTuple):
    scale: float
    offset: float
    unit: str
    type: str
    order: str
    device: str
    address: str

    @classmethod
    def of(cls, tag: Tag) -> "_Definition":
        return cls(tag.scale, tag.offset, tag.unit, tag.type, tag.order, tag.device, tag.address)


def tag_changes(tags: Tags, time: float, recall: Callable[[str], Any]) -> list[Record]:
    """Events for what differs from the tags that were last recorded, and the state that remembers these.

    A tag that was removed is remembered without its address, in case it comes back.
    """
    blank, before = _Definition.of(Tag("")), _recalled(recall)
    gone = {name: old for name, old in before.items() if old.address and name not in tags}
    by_address = {(old.device, old.address): name for name, old in gone.items()}
    after = before | {name: old._replace(device="", address="") for name, old in gone.items()}
    events: list[Record] = []
    for tag in tags:
        old, new = before.get(tag.name), _Definition.of(tag)
        if old is None and (former := by_address.get((tag.device, tag.address))) is not None:
            old = before[former]
            message = (
                f"{tag.name} has the address that {former} had. If it is the same signal, keep its history "
                f"with: plcdiag database rename-tag DIR {former} {tag.name}"
            )
            events.append(Event(time, RENAMED, tag.name, message, {"before": former}))
        if old is not None and old != new:
            events += _change(tag.name, old, new, time)
        if old is not None or new != blank:
            after[tag.name] = new
    return [*events, *_saved(after)] if after != before else []


def _change(tag: str, old: _Definition, new: _Definition, time: float) -> Iterator[Event]:
    was, now = old._asdict(), new._asdict()
    if keys := [key for key in _MEANING if was[key] != now[key]]:
        changes = ", ".join(f"{key} from {_shown(was[key])} to {_shown(now[key])}" for key in keys)
        data = {"before": {key: was[key] for key in keys}, "after": {key: now[key] for key in keys}}
        yield Event(
            time, CHANGED, tag, f"{tag} changed its {changes}. Earlier values are not converted.", data
        )


def _shown(value: float | str) -> str:
    return (value or "none") if isinstance(value, str) else f"{value:.10g}"


def _saved(definitions: dict[str, _Definition]) -> Iterator[SavedState]:
    """Deflated, and in pieces that fit a stored text."""
    text = base64.b64encode(zlib.compress(json.dumps(definitions).encode())).decode()
    starts = range(0, len(text), LONGEST_TEXT)
    yield SavedState(_KEY, len(starts))
    for number, start in enumerate(starts):
        yield SavedState(f"{_KEY}/{number}", text[start : start + LONGEST_TEXT])


def _recalled(recall: Callable[[str], Any]) -> dict[str, _Definition]:
    text = "".join(recall(f"{_KEY}/{number}") or "" for number in range(recall(_KEY) or 0))
    try:
        return {
            name: _Definition(*one)
            for name, one in json.loads(zlib.decompress(base64.b64decode(text))).items()
        }
    except (ValueError, zlib.error):
        return {}
