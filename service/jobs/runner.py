"""Runs backtests and fits one at a time, each in a process of its own, so that none slows the service."""

import json
import logging
import os
import pickle
import shutil
import subprocess
import sys
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from ...core.problems import Problem, Refused
from .orders import UPLOADS, Order

log = logging.getLogger(__name__)

LONGEST_RUN_S = 900.0
MOST_KEPT = 5


@dataclass
class Run:
    id: str
    kind: str
    folder: Path
    author: str
    started: float
    source: str = ""
    active_version: str = ""
    draft_version: str = ""
    state: Literal["running", "done", "failed", "cancelled"] = "running"
    progress: float = 0.0
    problems: list[Problem] = field(default_factory=list)
    summary: dict[str, Any] | None = None
    process: subprocess.Popen[bytes] | None = None


class Jobs:
    """Results are kept until a few newer ones have come, or the service stops."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._runs: dict[str, Run] = {}
        self._followers: dict[str, threading.Thread] = {}
        shutil.rmtree(folder, ignore_errors=True)

    def get(self, id: str) -> Run | None:
        return self._runs.get(id)

    @contextmanager
    def preparing(self, kind: str, author: str, time: float) -> Iterator[Run]:
        """Takes the one place. The block must end with `start`."""
        id = uuid.uuid4().hex
        run = Run(id, kind, self._folder / id, author, time)
        with self._lock:
            if busy := next((other for other in self._runs.values() if other.state == "running"), None):
                raise Refused(
                    f"A {busy.kind} by {busy.author} is running ({busy.id}). Wait for it, or cancel it."
                )
            self._runs[id] = run
        try:
            run.folder.mkdir(parents=True)
            yield run
        except BaseException as error:
            self._forget(run)
            if isinstance(error, OSError):
                raise Refused(f"The {kind} cannot be started: {error.strerror}.") from None
            raise
        with self._lock:
            old = list(self._runs.values())[:-MOST_KEPT]
        for other in old:
            self._forget(other)

    def start(self, run: Run, order: Order) -> None:
        with self._lock:
            if run.state != "running":
                raise Refused(f"The {run.kind} was cancelled.")
            temporary = dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(run.folder))
            run.process = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.process", str(run.folder)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1", **temporary},
                creationflags=getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0),
                start_new_session=True,
            )
            follower = threading.Thread(target=self._follow, args=(run, order), name=run.kind, daemon=True)
            self._followers[run.id] = follower
            follower.start()

    def cancel(self, run: Run) -> None:
        self._end(run, "cancelled")
        if follower := self._followers.get(run.id):
            follower.join()

    def stop(self) -> None:
        for run in list(self._runs.values()):
            self.cancel(run)
        shutil.rmtree(self._folder, ignore_errors=True)

    def _forget(self, run: Run) -> None:
        with self._lock:
            self._runs.pop(run.id, None)
            self._followers.pop(run.id, None)
        shutil.rmtree(run.folder, ignore_errors=True)

    def _end(self, run: Run, state: Literal["done", "failed", "cancelled"], *problems: Problem) -> None:
        with self._lock:
            if run.state == "running":
                run.problems, run.state = list(problems), state
            if run.process is not None:
                run.process.kill()

    def _follow(self, run: Run, order: Order) -> None:
        process = run.process
        assert process is not None and process.stdin is not None and process.stdout is not None
        late = Problem(
            run.source, f"the {run.kind} took over {LONGEST_RUN_S:g} s", "Choose less time or units."
        )
        limit = threading.Timer(LONGEST_RUN_S, self._end, (run, "failed", late))
        limit.daemon = True
        limit.start()
        with suppress(OSError, ValueError), process:
            # Through a pipe, since the database's URL may hold a password.
            pickle.dump(order, process.stdin)
            process.stdin.close()
            for line in process.stdout:
                self._hear(run, json.loads(line))
        limit.cancel()
        self._end(run, "failed", Problem(run.source, f"the {run.kind} ended early", "See the service's log."))
        shutil.rmtree(run.folder / UPLOADS, ignore_errors=True)

    def _hear(self, run: Run, message: dict[str, Any]) -> None:
        run.progress = message.get("progress", run.progress)
        if "problems" in message:
            run.summary = message.get("summary")
            problems = [Problem(**problem) for problem in message["problems"]]
            self._end(run, "done" if run.summary else "failed", *problems)
