"""Checks tokens and sessions against a copy in memory, so that no live view waits for the database."""

import hmac
import itertools
import logging
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import anyio

from ....db.admin.accounts import (
    MOST_SESSIONS_EACH,
    Accounts,
    Credential,
    Issued,
    Login,
    digest_of,
    find_login,
    issue,
    looks_like_secret,
    verify_password,
)
from ....db.errors import DatabaseUnavailable
from .roles import Principal, Role
from .saved_accounts import SavedAccounts

log = logging.getLogger(__name__)

REFRESH_S = 1.0
_LEAST_PAUSE_S = 0.05
_ANSWER_WAIT_S = 3.0
_RENEW_AFTER_S = 300.0
_CODE_LIFE_S = 24 * 3600.0

_Result = TypeVar("_Result")


class _Told(NamedTuple):
    """The digests of sessions of which a refresh has told the database."""

    opened: set[str]
    ended: set[str]
    renewed: dict[str, float]


class Authenticator:
    """Tells who a token or cookie stands for, and signs people in.

    Its copy of the accounts is read again each second, and kept in `file` for a start while the database is
    down. With `offline_sign_in`, the copy then also opens sessions, which the database takes over later.
    """

    def __init__(
        self,
        accounts: Accounts,
        file: Path,
        idle_s: float,
        now: Callable[[], float] = time.time,
        *,
        offline_sign_in: bool = True,
    ) -> None:
        self._offline_sign_in = offline_sign_in
        self.accounts = accounts
        self.idle_s = idle_s
        self._file = file
        self._now = now
        self._lock = threading.Lock()
        self._file_lock = threading.Lock()
        self._known: dict[str, Credential] = {}
        self._logins: list[Login] | None = None
        # Sign-ins, sign-outs and renewals that the database has not been told yet.
        self._opened: dict[str, str] = {}
        self._ended: set[str] = set()
        self._renewed: dict[str, float] = {}
        self._codes: dict[str, tuple[str, Role, float]] = {}
        # Each reading takes a ticket first, so that a slow one cannot bring a revoked token back.
        self._tickets = itertools.count(1)
        self._applied = 0
        self._failed = 0
        self._void_before = 0
        self._saved: SavedAccounts | None = None
        self._started: float | None = None
        self._wake = threading.Event()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep_fresh, name="plcdiag-accounts", daemon=True)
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

    def sign_in(self, name: str, password: str) -> Issued | None:
        def offline() -> Issued | None:
            if self._logins is None:
                raise DatabaseUnavailable("The users have not been read yet.")
            login = find_login(self._logins, name)
            if not verify_password(login, password) or login is None:
                return None
            return self._open_offline(login.name, login.role, login.password_hash, user_name=login.name)

        return self._either(lambda: self.accounts.sign_in(name, password, self.idle_s), offline)

    def open_session(self, name: str, role: str, token: Credential | None = None) -> Issued:
        """A session without a user: for a sign-in link, or for a browser that was given `token`."""
        more = {} if token is None else {"token_id": token.id, "not_after": token.expires}
        return self._either(
            lambda: self.accounts.open_session(name, role, self.idle_s, token=token),
            lambda: self._open_offline(name, role, "", **more),
        )

    @property
    def is_offline(self) -> bool:
        return self._failed > self._applied

    def opened_offline(self, digest: str) -> bool:
        return digest in self._opened

    def user_name(self, typed: str) -> str:
        """Empty unless it is a user's."""
        login = find_login(self._logins or (), typed)
        return login.name if login else ""

    def _either(self, online: Callable[[], _Result], offline: Callable[[], _Result]) -> _Result:
        """A database that is known to be down is not waited for."""
        if not self._offline_sign_in:
            return online()
        if not self.is_offline:
            with suppress(DatabaseUnavailable):
                return online()
        return offline()

    def _open_offline(self, name: str, role: str, checked: str, **more: Any) -> Issued:
        now = self._now()
        issued = issue("session", name, role, now, created_by=name, expires=now + self.idle_s, **more)
        with self._lock:
            theirs = [digest for digest in self._opened if self._known[digest].name == name]
            for digest in theirs[: 1 - MOST_SESSIONS_EACH]:
                del self._opened[digest], self._known[digest]
            self._known[issued.credential.digest] = issued.credential
            self._opened[issued.credential.digest] = checked
        self._save()
        return issued

    def sign_out(self, digest: str) -> None:
        """Takes effect at once, also while the database is down."""
        with self._lock:
            self._known.pop(digest, None)
            self._opened.pop(digest, None)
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

    def refresh(self, changed: Callable[[Credential], bool] | None = None, user: str | None = None) -> None:
        """Read the accounts now. If that fails, the credentials that have `changed` stop working.

        So does the password of the `user` who was changed, until the accounts can be read.
        """
        ticket = next(self._tickets)
        try:
            with self._lock:
                ended, renewed = set(self._ended), dict(self._renewed)
                opened = [(self._known[digest], checked) for digest, checked in self._opened.items()]
            self.accounts.adopt_sessions(opened)
            self.accounts.update_sessions(ended, renewed)
            fresh, logins = self.accounts.credentials(), self.accounts.logins()
        except Exception as error:
            if self._failed <= self._applied:
                log.warning("Accounts cannot be read; those last read still hold (%s)", type(error).__name__)
            with self._lock:
                self._failed = max(self._failed, ticket)
                if changed is not None:
                    self._known = {key: each for key, each in self._known.items() if not changed(each)}
                    self._opened = {key: each for key, each in self._opened.items() if key in self._known}
                    self._void_before = ticket
                if user is not None and self._logins is not None:
                    self._logins = [
                        each for each in self._logins if each is not find_login(self._logins, user)
                    ]
        else:
            told = _Told({session.digest for session, _ in opened}, ended, renewed)
            self._apply(ticket, fresh, logins, told)
        self._save()

    def _apply(self, ticket: int, fresh: list[Credential], logins: list[Login], told: _Told) -> None:
        with self._lock:
            if ticket < max(self._applied, self._void_before):
                return
            self._logins = logins
            self._opened = {key: each for key, each in self._opened.items() if key not in told.opened}
            self._ended -= told.ended
            self._renewed = dict(self._renewed.items() - told.renewed.items())
            self._known = {
                each.digest: replace(each, expires=self._renewed.get(each.digest, each.expires))
                for each in (*fresh, *map(self._known.__getitem__, self._opened))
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
        if (saved := SavedAccounts.read(self._file, self.accounts.plant)) is not None:
            self._known = {each.digest: each for each in saved.credentials}
            self._logins, self._ended, self._opened = saved.logins, set(saved.ended), dict(saved.opened)

    def _save(self) -> None:
        with self._file_lock:
            with self._lock:
                known, ended, opened = list(self._known.values()), sorted(self._ended), dict(self._opened)
                logins = self._logins if self._offline_sign_in else None
                present = SavedAccounts(self.accounts.plant, known, logins, ended, opened)
            if present != self._saved:
                self._saved = present if present.write(self._file) else None


def principal(credential: Credential, secret: str) -> Principal:
    is_session = credential.kind == "session"
    csrf_token = hmac.new(secret.encode(), b"csrf", "sha256").hexdigest() if is_session else None
    return Principal(
        credential.who, Role(credential.role), credential.digest, credential.user_name, csrf_token
    )
