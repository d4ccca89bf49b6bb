"""Copies versions between the folder's archive and the database, and compares with the other node."""

import logging
import threading
from collections.abc import Callable

from ...db.admin.rule_versions import RuleVersions
from ...db.errors import DatabaseUnavailable
from ...db.store import Store
from .archive import Archive

log = logging.getLogger(__name__)

_PAIR_EVERY_S = 2.0
_RETRY_S = 5.0
_ALONE_EVERY_S = 60.0


class Sharing:
    """On a thread of its own, so that a frozen database holds up no change."""

    def __init__(self, archive: Archive, store: Store, *, is_pair: bool, on_news: Callable[[], None]) -> None:
        self.partners: dict[str, str] = {}
        """The version of each other node of this plant that is alive."""
        self._archive = archive
        self._store = store
        self._is_pair = is_pair
        self._on_news = on_news
        self._woken = threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="rule-sharing", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        """What has not been copied yet is copied at the next start."""
        self._stopping = True
        self.wake()
        self._thread.join(1.0)

    def _run(self) -> None:
        while not self._stopping:
            self._woken.clear()
            wait_s = _RETRY_S
            try:
                self._exchange()
                wait_s = _PAIR_EVERY_S if self._is_pair else _ALONE_EVERY_S
            except DatabaseUnavailable as error:
                log.debug("Rule versions wait for the database: %s", error)
            except Exception:
                log.exception("Rule versions could not be copied to the database.")
                wait_s = _ALONE_EVERY_S
            if not self._stopping:
                self._woken.wait(wait_s)

    def _exchange(self) -> None:
        store = self._store
        store.check_format()
        self._archive.exchange(RuleVersions(store.engine, store.plant))
        if self._is_pair:
            self.partners = {
                node.node: version
                for node in store.reader.nodes()
                if node.plant == store.plant and node.node != store.node and node.alive
                if (version := node.summary.get("version"))
            }
            self._on_news()
