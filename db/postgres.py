"""A PostgreSQL connection that gives up on a silent server.

The server's own timeouts do not help when it is frozen, nor TCP's, since its kernel still answers.
"""

import threading
import time
from collections.abc import Generator
from typing import Any

import psycopg

# Whatever the server's defaults are, times and numbers must read back exactly, a frozen node must not keep
# its locks, and a commit must be on disk before the spool forgets it.
_SESSION = """
SELECT set_config('TimeZone', 'UTC', false),
       set_config('DateStyle', 'ISO, YMD', false),
       set_config('IntervalStyle', 'postgres', false),
       set_config('extra_float_digits', '3', false),
       set_config('standard_conforming_strings', 'on', false),
       set_config('default_transaction_isolation', 'read committed', false),
       set_config('lock_timeout', '0', false),
       set_config('jit', 'off', false),
       set_config('statement_timeout', %s, false),
       set_config('idle_in_transaction_session_timeout', '30s', false),
       set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), false)
"""


class ImpatientConnection(psycopg.Connection[Any]):
    patience_s: float
    abandon: threading.Event

    @classmethod
    def start(cls, patience_s: float, abandon: threading.Event, **options: Any) -> "ImpatientConnection":
        defaults = {"connect_timeout": min(max(2, round(patience_s)), 4), "client_encoding": "utf8"}
        connection = cls.connect(**{**defaults, **options})
        connection.patience_s, connection.abandon = patience_s, abandon
        try:
            connection.execute(_SESSION, [str(round(patience_s * 900))])
            connection.commit()
        except BaseException:
            connection.close()
            raise
        return connection

    def wait(self, gen: Any, *args: Any, **kwargs: Any) -> Any:
        try:
            return super().wait(self._watched(gen), *args, **kwargs)
        except TimeoutError:
            self.pgconn.finish()
            raise psycopg.OperationalError(f"no answer within {self.patience_s:g} s") from None

    def _watched(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        heard = time.monotonic()
        try:
            wanted = next(steps)
            while True:
                ready = yield wanted
                if ready:
                    heard = time.monotonic()
                elif self.abandon.is_set() or time.monotonic() - heard > self.patience_s:
                    raise TimeoutError
                wanted = steps.send(ready)
        except StopIteration as finished:
            return finished.value
