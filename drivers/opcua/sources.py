"""The two ways to keep Nodes fresh: polling and a subscription."""

import asyncio
import contextlib
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from ..plugin import LinkError, LinkInterrupted
from .addresses import Address
from .batches import NOT_A_NUMBER, NUMBER_TYPES, Batch, Samples, encode_node
from .nodes import NO_NAMESPACE, Nodes
from .session import Session

_STEP = 100
"""Nodes that the library encodes or decodes between turns of the event loop."""

_TOO_LARGE = {
    StatusCodes.BadTooManyOperations,
    StatusCodes.BadRequestTooLarge,
    StatusCodes.BadResponseTooLarge,
    StatusCodes.BadEncodingLimitsExceeded,
}
_KEEP_ALIVE_COUNT = 3
_SHORTEST_LIFETIME_S = 30
_RETRY_ITEMS_S = 5.0


class Polling:
    def __init__(self, session: Session, nodes: Nodes) -> None:
        self._session = session
        self._nodes = nodes
        self._batches: list[Batch] = []

    async def start(self, addresses: Sequence[Address]) -> None:
        places: list[int] = []
        encoded: list[bytes] = []
        for place, address in enumerate(addresses):
            if (node := self._session.resolve(address)) is None:
                self._nodes.status[place] = NO_NAMESPACE
            else:
                places.append(place)
                encoded.append(encode_node(node))
            if len(places) == self._session.max_reads or (places and place == len(addresses) - 1):
                self._batches.append(Batch(places, encoded))
                places, encoded = [], []
            if place % _STEP == 0:
                await asyncio.sleep(0)

    async def refresh(self) -> None:
        at = 0
        while at < len(self._batches):
            batch = self._batches[at]
            try:
                self._nodes.update(batch.places, batch.decode(await self._session.send(batch.request)))
                at += 1
            except ua.UaStatusCodeError as error:
                # Not every server states its limits.
                if error.code not in _TOO_LARGE or len(batch.places) == 1:
                    raise
                self._batches[at : at + 1] = batch.halves()


class Subscription:
    """A constant value stays good for as long as the server's keep-alive messages come."""

    def __init__(self, session: Session, nodes: Nodes, period_s: float, timeout_s: float) -> None:
        self._session = session
        self._nodes = nodes
        self._period_ms = 1000 * period_s
        self._timeout_s = timeout_s
        self._id: Any = 0
        self._addresses: Sequence[Address] = ()
        self._refused: list[int] = []
        self._complete = asyncio.Event()

    async def start(self, addresses: Sequence[Address]) -> None:
        self._addresses = addresses
        lifetime = max(3 * _KEEP_ALIVE_COUNT, math.ceil(1000 * _SHORTEST_LIFETIME_S / self._period_ms))
        request: Any = ua.CreateSubscriptionRequest()
        request.Parameters.RequestedPublishingInterval = self._period_ms
        request.Parameters.RequestedLifetimeCount = lifetime
        request.Parameters.RequestedMaxKeepAliveCount = _KEEP_ALIVE_COUNT
        request.Parameters.MaxNotificationsPerPublish = _STEP
        request.Parameters.PublishingEnabled = True
        granted = (await self._session.call(request, ua.CreateSubscriptionResponse)).Parameters
        self._id = granted.SubscriptionId
        interval_s = granted.RevisedPublishingInterval / 1000
        await self._monitor(range(len(addresses)))
        self._session.spawn(self._listen(interval_s * granted.RevisedMaxKeepAliveCount + self._timeout_s))
        self._session.spawn(self._retry_refused())
        if self._nodes.waiting:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(interval_s, self._timeout_s) + self._timeout_s):
                    await self._complete.wait()

    async def refresh(self) -> None:
        """The server sends changes by itself."""

    async def _monitor(self, places: Sequence[int]) -> None:
        step = min(_STEP, self._session.max_monitors)
        for start in range(0, len(places), step):
            request: Any = ua.CreateMonitoredItemsRequest()
            request.Parameters.SubscriptionId = self._id
            request.Parameters.TimestampsToReturn = ua.TimestampsToReturn.Source
            items = request.Parameters.ItemsToCreate
            for place in places[start : start + step]:
                if (node := self._session.resolve(self._addresses[place])) is None:
                    self._nodes.status[place] = NO_NAMESPACE
                else:
                    items.append(self._item(place, node))
            if not items:
                await asyncio.sleep(0)
                continue
            response = await self._session.call(request, ua.CreateMonitoredItemsResponse)
            for item, result in zip(items, response.Results, strict=True):
                if not result.StatusCode.is_good():
                    self._nodes.status[item.RequestedParameters.ClientHandle] = result.StatusCode.value
                    self._refused.append(item.RequestedParameters.ClientHandle)

    def _item(self, place: int, node: ua.NodeId) -> ua.MonitoredItemCreateRequest:
        item: Any = ua.MonitoredItemCreateRequest(MonitoringMode=ua.MonitoringMode.Reporting)
        item.ItemToMonitor.NodeId = node
        item.ItemToMonitor.AttributeId = AttributeIds.Value
        item.RequestedParameters.ClientHandle = place
        item.RequestedParameters.SamplingInterval = self._period_ms
        item.RequestedParameters.QueueSize = 1
        item.RequestedParameters.DiscardOldest = True
        return item

    async def _retry_refused(self) -> None:
        """A server that has just started may not have all its nodes yet."""
        while self._refused:
            await asyncio.sleep(_RETRY_ITEMS_S)
            places, self._refused = self._refused, []
            await self._monitor(places)

    async def _listen(self, patience_s: float) -> None:
        received: list[ua.SubscriptionAcknowledgement] = []
        caught_up = math.inf
        while True:
            request = ua.PublishRequest()
            request.Parameters.SubscriptionAcknowledgements = received
            try:
                response = await self._session.call(request, ua.PublishResponse, patience_s)
            except TimeoutError:
                raise LinkError("the subscription has gone silent") from None
            message = response.Parameters.NotificationMessage
            notices: list[Any] = message.NotificationData or []
            received = [ua.SubscriptionAcknowledgement(self._id, message.SequenceNumber)] if notices else []
            for notice in notices:
                if isinstance(notice, ua.StatusChangeNotification):
                    raise LinkInterrupted(f"the server ended the subscription ({notice.Status.name})")
                if isinstance(notice, ua.DataChangeNotification) and notice.MonitoredItems:
                    self._apply(notice.MonitoredItems)
            if not self._complete.is_set() and not self._nodes.waiting:
                self._complete.set()
            now = time.monotonic()
            if self._complete.is_set() and (
                caught_up == math.inf or not response.Parameters.MoreNotifications
            ):
                caught_up = now
            elif now - caught_up > patience_s:
                # Values that wait in the server's queue would pass for constant ones.
                raise LinkError('changes come faster than they are delivered; use mode = "poll"')

    def _apply(self, changes: Sequence[ua.MonitoredItemNotification]) -> None:
        newest = {change.ClientHandle: _sample(change.Value) for change in changes}
        raw, status, times = zip(*newest.values(), strict=True)
        samples = Samples(np.array(raw), np.array(status, dtype=np.uint32), np.array(times))
        self._nodes.update(np.array(list(newest), dtype=np.intp), samples)


def _sample(result: ua.DataValue) -> tuple[float, int, float]:
    status = result.StatusCode.value if result.StatusCode else 0
    stamp = result.SourceTimestamp.timestamp() if result.SourceTimestamp else math.nan
    stamp = stamp if stamp > 0 else math.nan
    variant = result.Value
    if variant and variant.VariantType.value in NUMBER_TYPES and isinstance(variant.Value, int | float):
        return float(variant.Value), status, stamp
    return math.nan, status if status >> 31 else NOT_A_NUMBER, stamp
