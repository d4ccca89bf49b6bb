"""What a node tells the other consoles on its database about itself."""

from collections import Counter
from typing import Any

from .alarms.service import AlarmService
from .runtime.runtime import Runtime


def node_summary(runtime: Runtime, alarm_service: AlarmService, url: str) -> dict[str, Any]:
    return {
        "url": url,
        "version": runtime.plant.version,
        "scanning": runtime.live().scanning,
        "counts": Counter(verdict.state.value for verdict in runtime.diagnosis(evidence=False)),
        "unacknowledged_alarms": alarm_service.summary().unacknowledged,
    }
