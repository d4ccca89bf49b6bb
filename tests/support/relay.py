"""A TCP relay in front of a loopback server, which a test can stall as a failing network would."""

import asyncio
import threading
from contextlib import contextmanager, suppress


class Relay:
    def __init__(self, port):
        self._port = port
        self.flowing = threading.Event()
        """Clear it, and bytes are held back while every connection stays open."""
        self.flowing.set()
        self.url = ""

    async def _pump(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                while not self.flowing.is_set():
                    await asyncio.sleep(0.05)
                writer.write(data)
                await writer.drain()
        writer.close()

    async def join(self, reader, writer):
        with suppress(OSError, asyncio.CancelledError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._port)
            try:
                await asyncio.gather(self._pump(reader, far_writer), self._pump(far_reader, writer))
            finally:
                far_writer.close()
        writer.close()


@contextmanager
def relay_to(url):
    relay = Relay(int(url.rstrip("/").rpartition(":")[2]))
    listening, done = threading.Event(), threading.Event()

    async def serve():
        server = await asyncio.start_server(relay.join, "127.0.0.1", 0)
        relay.url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        listening.set()
        await asyncio.to_thread(done.wait)
        server.close()

    thread = threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)
    thread.start()
    assert listening.wait(30)
    try:
        yield relay
    finally:
        done.set()
        thread.join(30)
