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

    `put_back` joins them with the backup's. The audit log tells which of those were removed on purpose, and
    since it is kept, it still does at the next restore.
    """

    def __init__(self, connection: sa.Connection) -> None:
        self._rows = {
            table: [dict(row) for row in connection.execute(table.select()).mappings()]
            for table in (users, credentials)
        }
        self._entries = connection.execute(sa.select(*audit.c[_ENTRY]).order_by(audit.c.id)).all()

    def put_back(self, connection: sa.Connection) -> None:
        own = credentials.c
        # A session that only the backup has was ended, or its user's password was changed.
        plants = {entry.plant for entry in self._entries} | {row["plant"] for row in self._rows[credentials]}
        connection.execute(credentials.delete().where(own.plant.in_(plants), own.kind == "session"))
        for entry in self._entries:
            if entry.action == "token.revoke":
                connection.execute(
                    credentials.delete().where(own.plant == entry.plant, own.id == entry.data["id"])
                )
            elif entry.action == "user.delete":
                removed = (users.c.plant == entry.plant) & (users.c.name == entry.subject)
                connection.execute(users.delete().where(removed))
        for table, rows in self._rows.items():
            _replace(connection, table, rows)
        restored = set(map(repr, connection.execute(sa.select(*audit.c[_ENTRY]))))
        if later := [entry._asdict() for entry in self._entries if repr(entry) not in restored]:
            connection.execute(audit.insert(), later)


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
