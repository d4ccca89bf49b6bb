"""Keeps a restore from letting anyone in again who was shut out after the backup was made."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import sqlalchemy as sa

from ..connection import upsert
from ..schema import audit
from .accounts import Credential, Login, credentials, users

_ENTRY = ("plant", "node", "time", "who", "action", "subject", "data")


class LaterAccounts:
    """The users, tokens, sessions and audit log that a database has before a restore replaces them.

    `put_back` joins them with the backup's. The two audit logs tell which side changed a user last, and which
    tokens were revoked. Both logs are kept, so they still do at the next restore.
    """

    def __init__(self, connection: sa.Connection) -> None:
        self._users = [dict(row) for row in connection.execute(users.select()).mappings()]
        self._credentials = [dict(row) for row in connection.execute(credentials.select()).mappings()]
        self._entries = _entries(connection)

    def put_back(self, connection: sa.Connection) -> None:
        restored, own = _entries(connection), credentials.c
        shared = set(map(repr, self._entries)) & set(map(repr, restored))
        ours = _user_changes([entry for entry in self._entries if repr(entry) not in shared])
        theirs = _user_changes([entry for entry in restored if repr(entry) not in shared])
        outdated = {user for user, time in theirs.items() if time > ours.get(user, -1.0)}
        for plant, name in ours.keys() - outdated:
            connection.execute(users.delete().where(users.c.plant == plant, users.c.name == name))
        _replace(
            connection, users, [row for row in self._users if (row["plant"], row["name"]) not in outdated]
        )

        # A session that only the backup has may have been ended since.
        plants = {entry.plant for entry in self._entries} | {row["plant"] for row in self._credentials}
        connection.execute(credentials.delete().where(own.plant.in_(plants), own.kind == "session"))
        holding = [row for row in self._credentials if (row["plant"], row["user_name"]) not in outdated]
        _replace(connection, credentials, holding)
        for entry in (*self._entries, *restored):
            if entry.action == "token.revoke":
                revoked = (own.id == entry.data["id"]) | (own.token_id == entry.data["id"])
                connection.execute(credentials.delete().where(own.plant == entry.plant, revoked))

        if later := [entry._asdict() for entry in self._entries if repr(entry) not in shared]:
            connection.execute(audit.insert(), later)


def _entries(connection: sa.Connection) -> Sequence[sa.Row[Any]]:
    return connection.execute(sa.select(*audit.c[_ENTRY]).order_by(audit.c.time, audit.c.id)).all()


def _user_changes(entries: Sequence[sa.Row[Any]]) -> dict[tuple[str, str], float]:
    """When each plant's user was last added, changed or removed."""
    return {(one.plant, one.subject): one.time for one in entries if one.action.startswith("user.")}


def last_account_change(connection: sa.Connection, plant: str) -> float:
    is_of_accounts = audit.c.action.startswith("user.") | audit.c.action.startswith("token.")
    return (
        connection.scalar(sa.select(sa.func.max(audit.c.time)).where(audit.c.plant == plant, is_of_accounts))
        or 0.0
    )


def set_accounts(
    connection: sa.Connection, plant: str, known: Sequence[Credential], logins: Sequence[Login] | None
) -> None:
    """Make a plant's tokens, sessions and, if they are given, its users just these."""
    for table, wanted in ((credentials, known), (users, logins)):
        if wanted is not None:
            connection.execute(table.delete().where(table.c.plant == plant))
            _replace(connection, table, [{"plant": plant, **asdict(each)} for each in wanted])


def _replace(connection: sa.Connection, table: sa.Table, rows: Sequence[dict[str, Any]]) -> None:
    if rows:
        insert = upsert(connection, table)
        values = {column.name: insert.excluded[column.name] for column in table.c if not column.primary_key}
        connection.execute(
            insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=values), rows
        )
