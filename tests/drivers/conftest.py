import asyncio

import pytest

from support.collecting import in_use, until


@pytest.fixture
async def no_leaks():
    """Fails a test that leaves a task, thread, socket or serial port behind."""
    before = in_use()
    yield
    await asyncio.sleep(0)
    await until(
        lambda: all(now <= then for now, then in zip(in_use(), before, strict=True)),
        lambda: f"(sockets, threads, tasks) to fall from {in_use()} to {before}",
        timeout=10,
    )
