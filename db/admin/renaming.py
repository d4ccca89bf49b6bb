"""Lets a plant or a tag keep its history under a new name."""

import sqlite3
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

from ...core.problems import Refused
from ...core.records import AuditEntry
from ..cleaning import clean_key
from ..connection import is_sqlite, reading, writing
from ..history.tag_changes import CHANGED
from ..reader import Reader
from ..schema import events, layout_tags, layouts
from .audit import add_entry

_SIGNS_OF_A_PLANT = ("layouts", "diagnosis", "users", "credentials")


def plant_names(engine: sa.Engine) -> set[str]:
    """The plants that have history or accounts."""
    with reading(engine) as connection:
        tables = set(sa.inspect(connection).get_table_names()).intersection(_SIGNS_OF_A_PLANT)
        queries = (f"SELECT DISTINCT plant FROM {table}" for table in tables)
        return {name for query in queries for name in connection.exec_driver_sql(query).scalars()}


def check_rename(engine: sa.Engine, old: str, new: str) -> None:
    names = plant_names(engine)
    if old not in names:
        raise Refused(
            f"The database has no plant {old!r}. It has: {', '.join(map(repr, sorted(names))) or 'none'}."
        )
    if new in names:
        raise Refused(f"The database has a plant {new!r} already, and two histories cannot be joined.")
    running = [node.node for node in Reader(engine, old).nodes() if node.plant == old and node.alive]
    if running and not is_sqlite(engine):
        raise Refused(f"{old!r} is still running on {', '.join(running)}. Stop it first.")


def rename_plant(engine: sa.Engine, old: str, new: str, entry: AuditEntry, node: str) -> None:
    """In every table, in one transaction."""
    with writing(engine) as connection:
        found = sa.MetaData()
        found.reflect(connection)
        for table in found.tables.values():
            if "plant" in table.c:
                if table.c.plant.primary_key:
                    connection.execute(table.delete().where(table.c.plant == new))
                connection.execute(table.update().where(table.c.plant == old).values(plant=new))
        add_entry(connection, new, node, entry)


def rename_in_file(path: Path, old: str, new: str) -> None:
    """The same for one of the plant folder's own SQLite files, which nothing may have open."""
    if not path.exists():
        return
    query = "SELECT t.name FROM sqlite_master t, pragma_table_info(t.name) c WHERE c.name = 'plant'"
    try:
        with closing(sqlite3.connect(path)) as file, file:
            for (table,) in file.execute(query).fetchall():
                file.execute(f'UPDATE OR REPLACE "{table}" SET plant = ? WHERE plant = ?', [new, old])
    except sqlite3.Error as error:
        raise Refused(f"The plant cannot be renamed in {path}: {error}.") from None


def rename_tag(connection: sa.Connection, plant: str, old: str, new: str) -> bool:
    """Samples stored as `old` are also found as `new`, except where both were recorded side by side.

    The old name stays, since a running node or an old rule table may still use it. Gives whether any were.
    """
    own = layout_tags.c
    has_new = sa.select(own.layout_id).where(own.tag == clean_key(new))
    of_plant = sa.select(layouts.c.id).where(
        layouts.c.plant == clean_key(plant), layouts.c.id.not_in(has_new)
    )
    places = connection.execute(
        layout_tags.select().where(own.tag == clean_key(old), own.layout_id.in_(of_plant))
    )
    if rows := [{**place, "tag": clean_key(new)} for place in places.mappings()]:
        connection.execute(layout_tags.insert(), rows)
        marks = events.select().filter_by(plant=clean_key(plant), kind=CHANGED, subject=old)
        for mark in connection.execute(marks).mappings().all():
            copy = {key: value for key, value in mark.items() if key != "id"}
            connection.execute(events.insert(), {**copy, "subject": new})
    return bool(rows)
