"""What the MQTT and Sparkplug drivers share: one connection after another to the same broker."""

import math
import time
import uuid
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, TypeVar

from ...core.tags import Tag
from ..plugin import Context, Driver, LinkInterrupted, LinkRejected, Reading
from .settings import BrokerSettings

if TYPE_CHECKING:
    from .listener import Receiver

_Settings = TypeVar("_Settings", bound=BrokerSettings)

_SHORTEST_WINDOW_S = 60.0
_WINDOW_PERIODS = 5
_DROPS_TO_CHANGE_ID = 2
_DROPS_TO_WARN = 3


class BrokerDriver(Driver[_Settings]):
    """Feeds a Receiver from a broker, and notices when the connection keeps being dropped.

    A broker drops a client when another connects under the same id, as both nodes of a pair do when they
    share plant.toml. After two such drops this one goes on under that id with a suffix.
    """

    times_itself: ClassVar[bool] = True
    receiver: "Receiver"
    """Set by the subclass."""

    def __init__(self, name: str, settings: _Settings, tags: Sequence[Tag], context: Context) -> None:
        from .listener import Listener

        super().__init__(name, settings, tags, context)
        self._listener_class = Listener
        self._listener: Listener | None = None
        self._window_s = max(_SHORTEST_WINDOW_S, _WINDOW_PERIODS * settings.period_s / context.clock.speed)
        self._drops: deque[float] = deque(maxlen=_DROPS_TO_WARN)
        """When connections were dropped although the broker could be reached again."""
        self._suffix = ""
        self._connected_at = math.inf

    async def connect(self) -> None:
        given = self.settings.client_id
        wants_suffix = given and not self._suffix and self._recent_drops() >= _DROPS_TO_CHANGE_ID
        # A broker may admit the given id alone, so that is tried again whenever the other has failed.
        self._suffix = f"-{uuid.uuid4().hex[:6]}" if wants_suffix else ""
        client_id = f"{given}{self._suffix}" if given else f"plcdiag-{uuid.uuid4().hex[:12]}"
        self._listener = self._listener_class(self.settings, self.context.folder, self.receiver)
        try:
            await self._listener.start(client_id)
        except Exception as error:
            if self._suffix and isinstance(error, LinkRejected):
                raise LinkInterrupted(self._dropping()) from error
            if not self._suffix:
                self._drops.clear()
            raise
        self._connected_at = time.monotonic()

    async def read(self) -> Reading:
        if self._listener is None:
            raise LinkInterrupted("the connection is closed")
        overdue = time.monotonic() > self._connected_at + self._window_s
        if self._suffix and overdue and not self._listener.heard:
            raise LinkInterrupted(f"no message comes under the client id {self._suffixed()}")
        try:
            reading = await self._listener.read()
        except LinkInterrupted:
            self._drops.append(time.monotonic())
            if self._recent_drops() >= _DROPS_TO_WARN:
                raise LinkInterrupted(self._dropping()) from None
            raise
        warning = ". ".join(filter(None, (self._warning(), reading.warning)))
        return replace(reading, warning=warning)

    async def close(self) -> None:
        listener, self._listener = self._listener, None
        if listener:
            await listener.stop()

    def _recent_drops(self) -> int:
        return sum(moment > time.monotonic() - self._window_s for moment in self._drops)

    def _warning(self) -> str:
        if self._suffix:
            return (
                "the connection was interrupted repeatedly, as happens when two clients have the same "
                f"client_id, so this one now connects as {self._suffixed()}"
            )
        return self._dropping() if self._recent_drops() >= _DROPS_TO_WARN else ""

    def _suffixed(self) -> str:
        return f"{self.settings.client_id}{self._suffix}"

    def _dropping(self) -> str:
        cause = "give each client its own client_id" if self.settings.client_id else "see the broker's log"
        return f"the connection to the broker is interrupted again and again; {cause}"
