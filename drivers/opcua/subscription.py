"""Keeps Nodes fresh by a subscription, and knows how old its values may be."""

import asyncio
import contextlib
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from ..plugin import LinkError, LinkInterrupted
from .batches import NO_ELEMENT, NOT_A_NUMBER, NUMBER_TYPES, Samples
from .nodes import Nodes
from .polling import Polling
from .session import STEP, Session
from .settings import OpcUaSettings
from .targets import Target

_MOST_KEEP_ALIVE_COUNT = 3
_SHORTEST_LIFETIME_S = 30
_STALE_PERIODS = 3
_ITEM_BYTES = 90
_REVISION_WORTH_TELLING_S = 0.25
_NO_SUBSCRIPTIONS = {
    StatusCodes.BadTooManySubscriptions,
    StatusCodes.BadServiceUnsupported,
    StatusCodes.BadNotSupported,
    StatusCodes.BadNotImplemented,
}


class Subscription:
    """A constant value stays good for as long as the server's keep-alive messages come.

    The server may grant longer intervals than were asked for. Where these exceed the age at which a sample
    is stale, a value is good only just after the server has sent or confirmed it. Nodes that the server will
    not monitor are polled. All times here are wall seconds.
    """

    def __init__(self, session: Session, nodes: Nodes, settings: OpcUaSettings, speed: float) -> None:
        self._session = session
        self._nodes = nodes
        self._period_s = settings.period_s / speed
        self._timeout_s = settings.timeout_s
        self._wants_stamps = settings.max_age_s is not None
        self._stale_after_s = (settings.stale_after_s or 0) / speed or max(
            _STALE_PERIODS * self._period_s, settings.timeout_s
        )
        self._polling = Polling(session, nodes)
        self._targets: Mapping[int, Target] = {}
        self._id: Any = 0
        self._publishing_s = self._keep_alive_s = self._period_s
        self._sampling_s = np.full(len(nodes.status), np.nan)
        """NaN for a node that is not monitored."""
        self._sampled_at = np.full(len(nodes.status), -np.inf)
        self._too_slow = np.zeros(len(nodes.status), dtype=np.bool_)
        self._heard_at = time.monotonic()
        self._complete = asyncio.Event()
        self.warning = ""

    async def start(self, targets: Mapping[int, Target]) -> None:
        self._targets = targets
        refused = await self._create()
        await self._polling.start({place: targets[place] for place in refused})
        await self._polling.refresh()
        self.warning = ". ".join(filter(None, (self._judge_intervals(), self._polled_instead(refused))))
        if len(refused) == len(targets):
            return
        self._heard_at = time.monotonic()
        self._session.spawn(self._listen(self._keep_alive_s + self._publishing_s + self._timeout_s))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(min(self._publishing_s, self._timeout_s) + self._timeout_s):
                await self._complete.wait()

    async def refresh(self) -> None:
        await self._polling.refresh()
        now = time.monotonic()
        if now - self._heard_at > max(self._stale_after_s, self._keep_alive_s + self._publishing_s):
            self._nodes.overdue = ~np.isnan(self._sampling_s)
        else:
            # This reading stands until the next one, a period from now.
            known_at = np.maximum(self._sampled_at, self._heard_at - self._sampling_s)
            self._nodes.overdue = self._too_slow & (now + self._period_s - known_at > self._stale_after_s)

    async def _create(self) -> dict[int, int]:
        """Returns the status of each node that the server will not monitor."""
        count = max(1, min(_MOST_KEEP_ALIVE_COUNT, int(self._stale_after_s / self._period_s) - 1))
        request: Any = ua.CreateSubscriptionRequest()
        request.Parameters.RequestedPublishingInterval = 1000 * self._period_s
        lifetime = max(3 * _MOST_KEEP_ALIVE_COUNT, math.ceil(_SHORTEST_LIFETIME_S / self._period_s))
        request.Parameters.RequestedLifetimeCount = lifetime
        request.Parameters.RequestedMaxKeepAliveCount = count
        request.Parameters.MaxNotificationsPerPublish = STEP
        request.Parameters.PublishingEnabled = True
        try:
            granted = (await self._session.call(request, ua.CreateSubscriptionResponse)).Parameters
        except ua.UaStatusCodeError as error:
            if error.code not in _NO_SUBSCRIPTIONS:
                raise
            return dict.fromkeys(self._targets, error.code or 0)
        self._id = granted.SubscriptionId
        self._publishing_s = granted.RevisedPublishingInterval / 1000
        self._keep_alive_s = self._publishing_s * max(granted.RevisedMaxKeepAliveCount, 1)
        return await self._monitor_all()

    async def _monitor_all(self) -> dict[int, int]:
        places, refused = list(self._targets), {}
        self._session.limits.lower("monitor", STEP)
        results = await self._session.in_parts(
            "monitor", places, self._monitor, lambda place: (self._targets[place].node, _ITEM_BYTES)
        )
        for place, result in zip(places, results, strict=True):
            if result.StatusCode.is_good():
                self._sampling_s[place] = max(getattr(result, "RevisedSamplingInterval", 0) / 1000, 0)
            else:
                refused[place] = result.StatusCode.value
        return refused

    async def _monitor(self, places: Sequence[int]) -> list[Any]:
        request: Any = ua.CreateMonitoredItemsRequest()
        request.Parameters.SubscriptionId = self._id
        request.Parameters.TimestampsToReturn = ua.TimestampsToReturn.Source
        request.Parameters.ItemsToCreate = list(map(self._item, places))
        return (await self._session.call(request, ua.CreateMonitoredItemsResponse)).Results

    def _item(self, place: int) -> ua.MonitoredItemCreateRequest:
        item: Any = ua.MonitoredItemCreateRequest(MonitoringMode=ua.MonitoringMode.Reporting)
        item.ItemToMonitor.NodeId = self._targets[place].node
        item.ItemToMonitor.IndexRange = self._targets[place].index_range
        item.ItemToMonitor.AttributeId = AttributeIds.Value
        item.RequestedParameters.ClientHandle = place
        item.RequestedParameters.SamplingInterval = 1000 * self._period_s
        item.RequestedParameters.QueueSize = 1
        item.RequestedParameters.DiscardOldest = True
        if self._wants_stamps:
            item.RequestedParameters.Filter = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValueTimestamp)
        return item

    def _judge_intervals(self) -> str:
        granted_s = np.nan_to_num(np.maximum(self._sampling_s, self._publishing_s))
        revised = granted_s > 1.01 * self._period_s
        self._too_slow = revised & (granted_s >= self._stale_after_s)
        slowest_s = granted_s.max()
        news = f"the server revised the subscription from {self._period_s:g} s to {slowest_s:g} s"
        if self._too_slow.any():
            self._nodes.why_overdue = f"{news}, and a sample is stale after {self._stale_after_s:g} s"
            return (
                f"{news}, so {self._too_slow.sum()} of its tags are stale between updates; "
                f'use mode = "poll", or raise stale_after_s above {slowest_s:g}'
            )
        return (
            news if slowest_s > max(1.5 * self._period_s, self._period_s + _REVISION_WORTH_TELLING_S) else ""
        )

    def _polled_instead(self, refused: Mapping[int, int]) -> str:
        codes = [code for place, code in refused.items() if not self._nodes.status[place] >> 31]
        if not codes:
            return ""
        name = ua.StatusCode(ua.UInt32(codes[0])).name
        return f"the server will not monitor {len(codes)} of the nodes ({name}), so they are polled"

    async def _listen(self, patience_s: float) -> None:
        received: list[ua.SubscriptionAcknowledgement] = []
        caught_up = math.inf
        expected = None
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
            if notices:
                # A change in a message that the server dropped would never be sent again.
                if expected and message.SequenceNumber > expected + 1:
                    raise LinkInterrupted("the server dropped a message of the subscription")
                expected = message.SequenceNumber
            self._take(notices, message.PublishTime.timestamp())
            now = time.monotonic()
            if not self._complete.is_set() and not self._nodes.waiting:
                self._complete.set()
            if (
                not (response.Parameters.MoreNotifications and self._complete.is_set())
                or caught_up == math.inf
            ):
                self._heard_at = now
                caught_up = now if self._complete.is_set() else math.inf
            elif now - caught_up > patience_s:
                # Values that wait in the server's queue would pass for constant ones.
                raise LinkError('changes come faster than they are delivered; use mode = "poll"')

    def _take(self, notices: Sequence[Any], published: float) -> None:
        for notice in notices:
            if isinstance(notice, ua.StatusChangeNotification):
                raise LinkInterrupted(f"the server ended the subscription ({notice.Status.name})")
            changes = notice.MonitoredItems if isinstance(notice, ua.DataChangeNotification) else None
            newest = {
                change.ClientHandle: _sample(change.Value, self._targets[change.ClientHandle].pick)
                for change in changes or ()
                if change.ClientHandle in self._targets
            }
            if newest:
                raw, status, times = map(np.array, zip(*newest.values(), strict=True))
                places = np.array(list(newest), dtype=np.intp)
                self._nodes.update(places, Samples(raw, status.astype(np.uint32), times))
                # A sample waits for the next message, but is no older than its own time stamp.
                waited_s = np.minimum(self._sampling_s[places], self._publishing_s)
                waited_s = np.fmin(waited_s, np.abs(published - times))
                self._sampled_at[places] = time.monotonic() - waited_s


def _sample(result: ua.DataValue, pick: tuple[int, ...]) -> tuple[float, int, float]:
    status = result.StatusCode.value if result.StatusCode else 0
    stamp = result.SourceTimestamp.timestamp() if result.SourceTimestamp else math.nan
    stamp = stamp if stamp > 0 else math.nan
    variant = result.Value or ua.Variant()
    value: Any = variant.Value
    is_number = variant.VariantType.value in NUMBER_TYPES or isinstance(value, bytes)
    for index in pick:
        if not (isinstance(value, list | bytes) and index < len(value)):
            return math.nan, status if status >> 31 else NO_ELEMENT, stamp
        value = value[index]
    if is_number and isinstance(value, int | float):
        return float(value), status, stamp
    return math.nan, status if status >> 31 else NOT_A_NUMBER, stamp
