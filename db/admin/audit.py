"""Audit entries that commit together with the change that they describe, and not through the spool."""

from dataclasses import asdict

import sqlalchemy as sa

from ...core.records import AuditEntry
from ..cleaning import clean_json, clean_key
from ..schema import audit


def add_entry(connection: sa.Connection, plant: str, node: str, entry: AuditEntry) -> None:
    row = clean_json(asdict(entry))
    connection.execute(audit.insert().values(plant=clean_key(plant), node=clean_key(node), **row))
