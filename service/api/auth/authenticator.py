"""Checks tokens and sessions against a copy in memory, so that no live view waits for the database."""

import hmac
import itertools
import json
import logging
import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

import anyio

from ....core.files import PRIVATE, write_whole
from ....db.admin.accounts import Accounts, Credential, digest_of, looks_like_secret
from ....db.errors import DatabaseUnavailable
from .roles import Principal, Role

log = logging.getLogger(__name__)

REFRESH_S = 1.0
_LEAST_PAUSE_S = 0.05
_ANSWER_WAIT_S = 3.0
_RENEW_AFTER_S = 300.0
_CODE_LIFE_S = 24 * 3600.0


class Authenticator:
    """The copy is read again each second, and kept in `file` for a start while the database is down."""

    def __init__(
        self, accounts: Accounts, file: Path, idle_s: float, now: Callable[[], float] = time.time
    ) -> None:
        self.accounts = accounts
        self.idle_s = idle_s
        self._file = file
        self._now = now
        self._lock = threading.Lock()
        self._file_lock = threading.Lock()
        self._known: dict[str, Credential] = {}
        # Sign-outs and renewals that the database has not been told yet.
        self._ended: set[str] = set()
        self._renewed: dict[str, float] = {}
        self._codes: dict[str, tuple[str, Role, float]] = {}
        # Each reading takes a ticket first, so that a slow one cannot bring a revoked token back.
        self._tickets = itertools.count(1)
        self._applied = 0
        self._failed = 0
        self._void_before = 0
        self._saved = ""
        self._started: float | None = None
        self._wake = threading.Event()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep_fresh, name="plcdiag-gate", daemon=True)
        self._load()

    def start(self) -> None:
        if self._started is None:
            self._started = time.monotonic()
            self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._wake.set()
        if self._started is not None:
            self._thread.join(1)

    async def identify(self, secret: str, kind: str) -> Principal | None:
        if not looks_like_secret(secret):
            return None
        self.start()
        # The file may hold what was revoked while the service was stopped.
        await self._await_reading(0, self._started or 0.0)
        digest = digest_of(secret)
        if digest not in self._known:
            ticket = next(self._tickets)
            self._wake.set()
            if not await self._await_reading(ticket, time.monotonic()) and kind == "token":
                raise DatabaseUnavailable("A new token cannot be checked.")
        found = self.use(digest)
        if found is None or found.kind != kind:
            return None
        return principal(found, secret)

    def use(self, digest: str) -> Credential | None:
        """The credential, if it still holds. Using a session renews it."""
        now = self._now()
        with self._lock:
            found = self._known.get(digest)
            if found is None or not found.holds(now):
                return None
            if found.kind == "session" and (found.expires or 0) < now + self.idle_s - _RENEW_AFTER_S:
                self._renewed[digest] = now + self.idle_s
                self._known[digest] = replace(found, expires=now + self.idle_s)
            return found

    def sign_out(self, digest: str) -> None:
        """Takes effect at once, also while the database is down."""
        with self._lock:
            self._known.pop(digest, None)
            self._ended.add(digest)
        self._save()
        self._wake.set()

    def sign_in_code(self, name: str, role: Role) -> str:
        """A code for the link `/#login=CODE`, which signs in once and is never stored."""
        code = secrets.token_urlsafe(24)
        self._codes[digest_of(code)] = (name, role, self._now() + _CODE_LIFE_S)
        return code

    def redeem(self, code: str) -> tuple[str, Role] | None:
        found = self._codes.pop(digest_of(code), None)
        return found[:2] if found and self._now() < found[2] else None

    def refresh(self, changed: Callable[[Credential], bool] | None = None) -> None:
        """Read the accounts now. If that fails, the credentials that have `changed` stop working."""
        ticket = next(self._tickets)
        try:
            with self._lock:
                ended, renewed = set(self._ended), dict(self._renewed)
            self.accounts.update_sessions(ended, renewed)
            fresh = self.accounts.credentials()
        except Exception as error:
            if self._failed <= self._applied:
                log.warning("Accounts cannot be read; those last read still hold (%s)", type(error).__name__)
            with self._lock:
                self._failed = max(self._failed, ticket)
                if changed is not None:
                    self._known = {key: each for key, each in self._known.items() if not changed(each)}
                    self._void_before = ticket
        else:
            self._apply(ticket, fresh, ended, renewed)
        self._save()

    def _apply(
        self, ticket: int, fresh: list[Credential], ended: set[str], renewed: dict[str, float]
    ) -> None:
        with self._lock:
            if ticket < max(self._applied, self._void_before):
                return
            self._ended -= ended
            self._renewed = dict(self._renewed.items() - renewed.items())
            self._known = {
                each.digest: replace(each, expires=self._renewed.get(each.digest, each.expires))
                for each in fresh
                if each.digest not in self._ended
            }
            self._applied = ticket

    async def _await_reading(self, ticket: int, since: float) -> bool:
        """Whether a reading that began after `ticket` has succeeded."""
        while max(self._applied, self._failed) <= ticket and time.monotonic() < since + _ANSWER_WAIT_S:  # noqa: ASYNC110
            await anyio.sleep(0.01)
        return self._applied > ticket

    def _keep_fresh(self) -> None:
        while not self._stopping.is_set():
            self._wake.clear()
            self.refresh()
            self._stopping.wait(_LEAST_PAUSE_S)
            self._wake.wait(REFRESH_S)

    def _load(self) -> None:
        try:
            kept = json.loads(self._file.read_text(encoding="utf-8"))
            if kept["plant"] == self.accounts.plant:
                self._known = {each["digest"]: Credential(**each) for each in kept["credentials"]}
                self._ended = set(kept["ended"])
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, TypeError):
            log.warning("%s cannot be read, and will be written again from the database", self._file)

    def _save(self) -> None:
        with self._file_lock:
            with self._lock:
                known, ended = list(self._known.values()), sorted(self._ended)
            kept = {"plant": self.accounts.plant, "credentials": [asdict(c) for c in known], "ended": ended}
            text = json.dumps(kept)
            if text == self._saved:
                return
            try:
                self._file.parent.mkdir(mode=0o700, exist_ok=True)
                write_whole(self._file, text.encode(), mode=PRIVATE)
                self._saved = text
            except OSError:
                # On a full disk, no copy is better than one that holds a revoked token.
                self._saved = ""
                _remove(self._file)


def principal(credential: Credential, secret: str) -> Principal:
    is_session = credential.kind == "session"
    csrf_token = hmac.new(secret.encode(), b"csrf", "sha256").hexdigest() if is_session else None
    return Principal(
        credential.who, Role(credential.role), credential.digest, credential.user_name, csrf_token
    )


def _remove(file: Path) -> None:
    try:
        file.unlink(missing_ok=True)
    except OSError as error:
        log.debug("%s can be neither written nor removed (%s)", file, error.strerror)
