"""Live values. Only the tags of one page ever become Python objects."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from ....core.scans import Quality
from ....core.tags import Tags, suggest
from ...runtime.live import Live
from ..errors import NotFound
from ..paging import following
from .base import CountedPage, Model, Time

QualityName = Literal["good", "uncertain", "bad", "stale"]
QUALITY_NAMES: tuple[QualityName, ...] = get_args(QualityName)
Columns = NDArray[np.intp]


class TagValue(Model):
    tag: str
    value: float | None
    """Null when the quality is bad or stale."""
    quality: QualityName
    time: Time
    """Of the scan."""
    unit: str
    description: str
    device: str
    component: str
    note: str
    """What the device says about the value, such as that it is forced. For up to 500 tags of a device."""


def shown(value: float | None, quality: int) -> tuple[float | None, QualityName]:
    """A sample as it may be shown: a number only if it is one that may be looked at."""
    if quality > Quality.UNCERTAIN:
        return None, QUALITY_NAMES[quality]
    if value is None or not math.isfinite(value):
        return None, "bad"
    return value, QUALITY_NAMES[quality]


def column_of(tags: Tags, name: str) -> int:
    if name not in tags:
        raise NotFound(f"There is no tag '{name}'. {suggest(name, tags.names, 'See /api/v1/tags.')}")
    return tags.column(name)


def named_columns(tags: Tags, names: Sequence[str]) -> Columns:
    return np.array([column_of(tags, name) for name in dict.fromkeys(names)], dtype=np.intp)


@lru_cache(maxsize=8)
def matching(tags: Tags, search: str, device: str | None) -> NDArray[np.bool_]:
    """Which tags belong to `device` and hold each word of `search`. Kept, since pages ask again."""
    words = search.casefold().split()
    found = np.zeros(len(tags), dtype=np.bool_)
    for column, tag in enumerate(tags):
        if device is None or tag.device == device:
            text = f"{tag.name} {tag.description} {tag.component}".casefold()
            found[column] = all(word in text for word in words)
    return found


def tag_page(tags: Tags, live: Live, columns: Columns, first: int, limit: int) -> CountedPage[TagValue]:
    scan = live.scan
    notes = {device.device: device.notes for device in live.devices if live.scanning}
    page, time = columns[first : first + limit], float(scan.time[-1])
    items = []
    for column, sample, code in zip(
        page.tolist(), scan.values[-1, page].tolist(), scan.quality[-1, page].tolist(), strict=True
    ):
        tag, (value, quality) = tags[column], shown(sample, code)
        items.append(
            TagValue(
                tag=tag.name,
                value=value,
                quality=quality,
                time=time,
                unit=tag.unit,
                description=tag.description,
                device=tag.device,
                component=tag.component,
                note=notes.get(tag.device, {}).get(tag.name, ""),
            )
        )
    return CountedPage[TagValue](items=items, total=len(columns), next=following(first, limit, len(columns)))
