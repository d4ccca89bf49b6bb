"""A plant's users, tokens and sessions. No secret is stored, and each change commits with its audit entry."""

import hashlib
import re
import secrets
import socket
import threading
import time
import unicodedata
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import sqlalchemy as sa
from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from ...core.problems import InputError, Problem, Refused
from ...core.records import AuditEntry
from ..cleaning import clean_key
from ..connection import reading, upsert, writing
from ..schema import UtcTime, metadata
from .audit import add_entry

LEAST_PASSWORD_CHARACTERS = 10
MOST_PASSWORD_CHARACTERS = 1000
MOST_TOKEN_DAYS = 36_500
MOST_SESSIONS_EACH = 50
_MOST_NAME_CHARACTERS = 64
_DAY_S = 86_400.0
_PREFIX = "plcd_"
_SECRET = re.compile(_PREFIX + r"[\w-]{43}", re.ASCII)

_hasher = PasswordHasher()
_hashing = threading.Lock()
"""A hash takes 64 MB, so only one is worked out at a time."""

users = sa.Table(
    "users",
    metadata,
    sa.Column("plant", sa.Text, primary_key=True),
    sa.Column("key", sa.Text, primary_key=True),
    *(sa.Column(name, sa.Text, nullable=False) for name in ("name", "role", "password_hash")),
    sa.Column("created", UtcTime, nullable=False),
)
credentials = sa.Table(
    "credentials",
    metadata,
    sa.Column("plant", sa.Text, primary_key=True),
    sa.Column("digest", sa.Text, primary_key=True),
    *(sa.Column(name, sa.Text, nullable=False) for name in ("id", "kind", "name", "role", "created_by")),
    sa.Column("created", UtcTime, nullable=False),
    sa.Column("expires", UtcTime),
    sa.Column("not_after", UtcTime),
    sa.Column("user_name", sa.Text),
    sa.Column("token_id", sa.Text),
)


_LOGINS = sa.select(*users.c["key", "name", "role", "password_hash", "created"]).order_by(users.c.key)


@dataclass(frozen=True, slots=True)
class User:
    name: str
    role: str
    created: float


@dataclass(frozen=True, slots=True)
class Login:
    """A user, with what it takes to check their password."""

    key: str
    name: str
    role: str
    password_hash: str = field(repr=False)
    created: float


@dataclass(frozen=True, slots=True)
class Credential:
    digest: str
    id: str
    kind: str
    """`token` or `session`."""
    name: str
    role: str
    created_by: str
    created: float
    expires: float | None = None
    """A session's moves on as it is used."""
    not_after: float | None = None
    user_name: str | None = None
    token_id: str | None = None
    """A session opened with a token ends with that token, at `not_after` at the latest."""

    @property
    def who(self) -> str:
        return f"token:{self.name}" if self.kind == "token" else self.name

    def holds(self, now: float) -> bool:
        return all(end is None or now < end for end in (self.expires, self.not_after))


@dataclass(frozen=True, slots=True)
class Issued:
    credential: Credential
    secret: str


def digest_of(secret: str) -> str:
    """A fast hash is enough for 256 random bits."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def looks_like_secret(text: str) -> bool:
    return _SECRET.fullmatch(text) is not None


def issue(kind: str, name: str, role: str, created: float, **more: Any) -> Issued:
    secret, id = _PREFIX + secrets.token_urlsafe(32), secrets.token_hex(6)
    return Issued(
        Credential(digest_of(secret), id, kind, name or id, str(role), created=created, **more), secret
    )


def find_login(logins: Collection[Login], name: str) -> Login | None:
    return next((login for login in logins if login.key == _key(name)), None)


class Accounts:
    """One plant's users, tokens and sessions in the database.

    It raises InputError, Refused and DatabaseUnavailable. `by` is the "who" of the audit entry.
    """

    def __init__(
        self,
        engine: sa.Engine,
        plant: str,
        *,
        node: str = "",
        now: Callable[[], float] = time.time,
        plant_time: Callable[[], float] = time.time,
    ) -> None:
        """Credentials expire by `now`. The audit log follows `plant_time`, which the demo speeds up."""
        self.plant = clean_key(plant)
        self._engine = engine
        self._node = node or socket.gethostname()
        self._now = now
        self._plant_time = plant_time
        self._own = credentials.c.plant == self.plant
        self._sessions = self._own & (credentials.c.kind == "session")
        self._tokens = self._own & (credentials.c.kind == "token")

    def users(self) -> list[User]:
        query = users.select().where(users.c.plant == self.plant).order_by(users.c.key)
        with reading(self._engine) as connection:
            return [User(row.name, row.role, row.created) for row in connection.execute(query)]

    def logins(self) -> list[Login]:
        with reading(self._engine) as connection:
            return [Login(*row) for row in connection.execute(_LOGINS.where(users.c.plant == self.plant))]

    def user(self, name: str) -> User | None:
        row = self._user_row(name)
        return None if row is None else User(row.name, row.role, row.created)

    def create_user(self, name: str, role: str, password: str, *, by: str = "") -> User:
        user = User(check_name(name, "user"), str(role), self._now())
        row = {"plant": self.plant, "key": _key(name), "password_hash": _hash(password), **asdict(user)}
        with writing(self._engine) as connection:
            insert = upsert(connection, users).values(row).on_conflict_do_nothing().returning(users.c.key)
            if connection.execute(insert).first() is None:
                raise Refused(f"There is already a user '{user.name}'.")
            self._audit(connection, by, "user.create", user.name, role=user.role)
        return user

    def change_user(
        self,
        name: str,
        *,
        role: str | None = None,
        password: str | None = None,
        by: str = "",
        keep_session: str = "",
    ) -> User | None:
        """None if there is no such user. A new password ends every session but the digest `keep_session`."""
        hashed = None if password is None else _hash(password)
        with writing(self._engine) as connection:
            row = self._lock_user(connection, name)
            if row is None:
                return None
            change = users.update().where(self._named(name))
            sessions = self._sessions & (credentials.c.user_name == row.name)
            if role is not None and role != row.role:
                connection.execute(change.values(role=str(role)))
                connection.execute(credentials.update().where(sessions).values(role=str(role)))
                self._audit(connection, by, "user.role", row.name, role=str(role), before=row.role)
            if hashed is not None:
                connection.execute(change.values(password_hash=hashed))
                connection.execute(credentials.delete().where(sessions, credentials.c.digest != keep_session))
                self._audit(connection, by, "user.password", row.name)
        return User(row.name, str(role or row.role), row.created)

    def delete_user(self, name: str, *, by: str = "") -> User | None:
        with writing(self._engine) as connection:
            row = self._lock_user(connection, name)
            if row is not None:
                connection.execute(users.delete().where(self._named(name)))
                connection.execute(credentials.delete().where(self._own, credentials.c.user_name == row.name))
                self._audit(connection, by, "user.delete", row.name)
        return None if row is None else User(row.name, row.role, row.created)

    def has_password(self, name: str, password: str) -> bool:
        return verify_password(self._user_row(name), password)

    def sign_in(self, name: str, password: str, idle_s: float) -> Issued | None:
        checked = self._user_row(name)
        if not verify_password(checked, password) or checked is None:
            return None
        with writing(self._engine) as connection:
            # The password may have been changed while it was being checked.
            row = self._lock_user(connection, name)
            if row is None or row.password_hash != checked.password_hash:
                return None
            return self._new_session(connection, row.name, row.role, idle_s, user_name=row.name)

    def open_session(self, name: str, role: str, idle_s: float, *, token: Credential | None = None) -> Issued:
        """A session without a user: for a sign-in link, or for a browser that was given `token`."""
        with writing(self._engine) as connection:
            if token is None:
                return self._new_session(connection, name, role, idle_s)
            if not self._find(connection, self._tokens & (credentials.c.id == token.id), lock=True):
                raise Refused("The token has just been revoked.")
            return self._new_session(
                connection, name, role, idle_s, token_id=token.id, not_after=token.expires
            )

    def adopt_sessions(self, opened: Collection[tuple[Credential, str]]) -> None:
        """Store sessions that were opened without the database, each with the password hash that was checked.

        One whose user, password or token has gone meanwhile is left out, and so ends.
        """
        if not opened:
            return
        with writing(self._engine) as connection:
            for session, checked in opened:
                row = {"plant": self.plant, **asdict(session)}
                if session.user_name is not None:
                    user = self._lock_user(connection, session.user_name)
                    if user is None or user.password_hash != checked:
                        continue
                    row["role"] = user.role
                token = self._tokens & (credentials.c.id == session.token_id)
                if session.token_id is None or self._find(connection, token, lock=True):
                    connection.execute(upsert(connection, credentials).values(row).on_conflict_do_nothing())

    def update_sessions(self, ended: Collection[str], renewed: Mapping[str, float]) -> None:
        """Both are keyed by digest."""
        if not (ended or renewed):
            return
        digest = credentials.c.digest
        with writing(self._engine) as connection:
            connection.execute(credentials.delete().where(self._sessions, digest.in_(ended)))
            for each, expires in renewed.items():
                renew = credentials.update().where(self._sessions, digest == each)
                connection.execute(renew.values(expires=expires))

    def create_token(self, role: str, name: str = "", *, days: float | None = None, by: str = "") -> Issued:
        if days is not None and not 0 < days <= MOST_TOKEN_DAYS:
            remedy = f"Give a number of days above 0 and up to {MOST_TOKEN_DAYS}."
            raise InputError(Problem("token", f"it cannot last {days:g} days", remedy))
        name = check_name(name, "token") if name else ""
        expires = None if days is None else self._now() + days * _DAY_S
        with writing(self._engine) as connection:
            if name and self._find(connection, self._tokens & (credentials.c.name == name)):
                raise Refused(f"There is already a token '{name}'. Revoke it, or choose another name.")
            issued = self._issue(connection, "token", name, role, created_by=by, expires=expires)
            token = issued.credential
            self._audit(connection, by, "token.create", token.name, id=token.id, role=token.role, days=days)
        return issued

    def revoke_token(self, id_or_name: str, *, by: str = "") -> Credential | None:
        own, wanted = credentials.c, clean_key(id_or_name)
        with writing(self._engine) as connection:
            found = self._find(connection, self._tokens & (own.id == wanted), lock=True)
            found = found or self._find(connection, self._tokens & (own.name == wanted), lock=True)
            for token in found:
                with_sessions = (own.id == token.id) | (own.token_id == token.id)
                connection.execute(credentials.delete().where(self._own, with_sessions))
                self._audit(connection, by, "token.revoke", token.name, id=token.id)
        return found[0] if found else None

    def tokens(self) -> list[Credential]:
        with reading(self._engine) as connection:
            return self._find(connection, self._tokens)

    def credentials(self) -> list[Credential]:
        """Tokens and sessions, expired ones included."""
        with reading(self._engine) as connection:
            return self._find(connection, self._own)

    def _find(
        self, connection: sa.Connection, condition: sa.ColumnElement[bool], *, lock: bool = False
    ) -> list[Credential]:
        own = credentials.c
        query = sa.select(*(own[each.name] for each in fields(Credential))).where(condition)
        query = query.order_by(own.created, own.id)
        return [Credential(*row) for row in connection.execute(query.with_for_update() if lock else query)]

    def _named(self, name: str) -> sa.ColumnElement[bool]:
        return (users.c.plant == self.plant) & (users.c.key == _key(name))

    def _user_row(self, name: str) -> Login | None:
        with reading(self._engine) as connection:
            row = connection.execute(_LOGINS.where(self._named(name))).first()
        return None if row is None else Login(*row)

    def _lock_user(self, connection: sa.Connection, name: str) -> sa.Row[Any] | None:
        return connection.execute(users.select().where(self._named(name)).with_for_update()).first()

    def _new_session(
        self, connection: sa.Connection, name: str, role: str, idle_s: float, **more: Any
    ) -> Issued:
        own, now = credentials.c, self._now()
        # A day's grace, for renewals that another node has not been able to store yet.
        connection.execute(credentials.delete().where(self._sessions, own.expires < now - _DAY_S))
        theirs = sa.select(own.digest).where(self._sessions, own.name == name).order_by(own.expires.desc())
        surplus = connection.scalars(theirs.offset(MOST_SESSIONS_EACH - 1)).all()
        connection.execute(credentials.delete().where(self._sessions, own.digest.in_(surplus)))
        return self._issue(connection, "session", name, role, created_by=name, expires=now + idle_s, **more)

    def _issue(self, connection: sa.Connection, kind: str, name: str, role: str, **more: Any) -> Issued:
        issued = issue(kind, name, role, self._now(), **more)
        connection.execute(credentials.insert().values(plant=self.plant, **asdict(issued.credential)))
        return issued

    def _audit(self, connection: sa.Connection, who: str, action: str, subject: str, **data: Any) -> None:
        add_entry(
            connection, self.plant, self._node, AuditEntry(self._plant_time(), who, action, subject, data)
        )


def check_name(name: str, what: str) -> str:
    """With a colon a user could pass for a token in the audit log, and a slash would not fit in a path."""
    name = unicodedata.normalize("NFC", name).strip()
    fits = 0 < len(name) <= _MOST_NAME_CHARACTERS and name.strip(".")
    if not (fits and name.isprintable()) or {":", "/"} & set(_key(name)):
        remedy = f"Use 1 to {_MOST_NAME_CHARACTERS} printable characters, without ':' or '/'."
        raise InputError(Problem(what, "this name cannot be used", remedy))
    return name


def _key(name: str) -> str:
    return clean_key(unicodedata.normalize("NFKC", name).strip().casefold())


def _password_bytes(password: str) -> bytes:
    # Keyboards differ in how they encode an accented letter.
    return unicodedata.normalize("NFKC", password).encode(errors="surrogatepass")


def _hash(password: str) -> str:
    if not LEAST_PASSWORD_CHARACTERS <= len(password) <= MOST_PASSWORD_CHARACTERS:
        remedy = f"Use {LEAST_PASSWORD_CHARACTERS} to {MOST_PASSWORD_CHARACTERS} characters."
        length = "short" if len(password) < LEAST_PASSWORD_CHARACTERS else "long"
        raise InputError(Problem("password", f"this is too {length}", remedy))
    with _hashing:
        return _hasher.hash(_password_bytes(password))


def verify_password(user: Login | None, password: str) -> bool:
    with _hashing:
        if user is None:
            # Takes as long as a check, so that the time does not tell which names exist.
            _hasher.hash(_password_bytes(password))
            return False
        try:
            return _hasher.verify(user.password_hash, _password_bytes(password))
        except (VerificationError, InvalidHashError):
            return False
