"""What carries alarms and verdicts out of the service."""

from typing import Any

from .desk import AlarmDesk


class Outlets:
    def stop(self) -> None:
        pass


def start_outlets(runtime: Any, desk: AlarmDesk) -> Outlets:
    return Outlets()
