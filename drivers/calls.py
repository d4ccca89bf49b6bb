"""Calls into a driver, with a time limit and with every failure put in words."""

import asyncio
import logging
import os
from collections.abc import Awaitable
from typing import Any, TypeVar

from ..core.problems import Refused
from .plugin import Driver, LinkError, LinkInterrupted, LinkRejected

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")


async def limited(driver: Driver[Any], call: Awaitable[_Result]) -> _Result:
    if driver.times_itself:
        return await call
    async with asyncio.timeout(driver.settings.timeout_s):
        return await call


async def close_quietly(driver: Driver[Any]) -> None:
    try:
        await limited(driver, driver.close())
    except Exception:
        _log.debug("Device %s did not close cleanly", driver.name, exc_info=True)


def as_link_error(error: Exception, timeout_s: float) -> LinkError:
    """Whatever a driver raises, a bug included, is an outage of that device and no more."""
    if isinstance(error, LinkError):
        return error
    if isinstance(error, Refused):
        return LinkRejected(str(error))
    if isinstance(error, TimeoutError):
        return LinkInterrupted(f"no answer within {timeout_s:g} s")
    if isinstance(error, ConnectionRefusedError):
        return LinkError("the connection was refused")
    if isinstance(error, ConnectionError | EOFError):
        return LinkInterrupted("the device closed the connection")
    if isinstance(error, OSError):
        return LinkError(describe(error))
    _log.debug("A driver failed", exc_info=error)
    return LinkError(f"{type(error).__name__}: {error}")


def describe(error: OSError) -> str:
    # asyncio replaces the system's words with "Connect call failed".
    if error.errno and error.errno > 0 and "Connect call failed" in str(error):
        return os.strerror(error.errno).lower()
    return str(error.strerror or error) or type(error).__name__
