"""Keeps Nodes fresh by reading them all each period."""

import asyncio
from collections.abc import Mapping

import numpy as np
from asyncua.ua.status_codes import StatusCodes

from .batches import Batch, Samples, encode_node
from .limits import TooLarge
from .nodes import Nodes
from .session import STEP, Session
from .targets import Target


class Polling:
    warning = ""

    def __init__(self, session: Session, nodes: Nodes) -> None:
        self._session = session
        self._nodes = nodes
        self._batches: list[Batch] = []

    async def start(self, targets: Mapping[int, Target]) -> None:
        places, picks = list(targets), [target.pick for target in targets.values()]
        encoded: list[bytes] = []
        for target in targets.values():
            encoded.append(encode_node(target.node, target.index_range))
            if len(encoded) % STEP == 0:
                await asyncio.sleep(0)
        for part in self._session.parts("read", list(map(len, encoded))):
            self._batches.append(Batch(places[part], encoded[part], picks[part]))

    async def refresh(self) -> None:
        at = 0
        while at < len(self._batches):
            batch = self._batches[at]
            try:
                self._nodes.update(batch.places, await self._read(batch))
            except TooLarge as refusal:
                if len(batch.places) > 1:
                    self._batches[at : at + 1] = batch.halves()
                    continue
                self._nodes.status[batch.places] = refusal.code
            at += 1

    async def _read(self, batch: Batch) -> Samples:
        with self._session.trying("read", len(batch.places)):
            samples = batch.decode(await self._session.send(batch.request))
        if len(batch.places) > 1 and np.any(samples.status == StatusCodes.BadTooManyOperations):
            raise TooLarge(StatusCodes.BadTooManyOperations)
        return samples
