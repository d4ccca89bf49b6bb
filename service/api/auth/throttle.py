"""Slows down the guessing of passwords."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable

from fastapi import HTTPException

WINDOW_S = 300.0
# The limit on a name is the widest, so that one machine cannot lock an operator out.
_FOR_NAME_AT_ADDRESS = 5
_FOR_ADDRESS = 20
_FOR_NAME = 100
_MOST_KEYS = 10_000

_Key = tuple[str | None, str | None]


class Throttle:
    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self._now = now
        self._lock = threading.Lock()
        self._tries: dict[_Key, deque[float]] = {}

    def attempt(self, address: str, name: str) -> None:
        """Counts a try before it is checked, so that many at once gain nothing. Raises 429 past a limit."""
        now, limits = self._now(), _limits(address, name)
        with self._lock:
            full = [tries for key, most in limits.items() if len(tries := self._tries.get(key, ())) == most]
            wait = math.ceil(max((min(tries) + WINDOW_S - now for tries in full), default=0))
            if wait > 0:
                message = f"Too many failed tries. Try again in {wait} s."
                raise HTTPException(429, message, {"Retry-After": str(wait)})
            for key, most in limits.items():
                tries = self._tries.pop(key, None) or deque(maxlen=most)
                tries.append(now)
                self._tries[key] = tries
            while len(self._tries) > _MOST_KEYS:
                del self._tries[next(iter(self._tries))]

    def succeeded(self, address: str, name: str) -> None:
        with self._lock:
            self._tries.pop((address, name.casefold()), None)
        self.take_back(address, name)

    def take_back(self, address: str, name: str) -> None:
        """For a try that could not be checked."""
        with self._lock:
            for key in _limits(address, name):
                if tries := self._tries.get(key):
                    tries.pop()


def _limits(address: str, name: str) -> dict[_Key, int]:
    limits: dict[_Key, int] = {
        (address, name.casefold()): _FOR_NAME_AT_ADDRESS,
        (address, None): _FOR_ADDRESS,
    }
    return limits | {(None, name.casefold()): _FOR_NAME} if name else limits
