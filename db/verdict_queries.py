"""The SQL that finds verdicts by their ids and by the tables in force. Each takes the parameter `plant`.

They are built once, because building one takes longer than running it.
"""

from typing import Any

import sqlalchemy as sa

from .schema import diagnosis, verdicts

_PLANT = sa.bindparam("plant", type_=sa.Text)
_OWN = verdicts.c

OUTLINE = sa.select(*_OWN["unit", "state", "time", "faults", "components", "onset", "version", "verdict_id"])
WHOLE = [one.cast(sa.Text).label("detail") if one is _OWN.detail else one for one in _OWN]
"""The detail is left as text, since its evidence is often not wanted."""


def _by_ids(*columns: Any) -> sa.Select[*tuple[Any, ...]]:
    # Given the bare column, SQLite would prefer the plant's index, and read its whole history.
    of_plant = _OWN.plant + "" == _PLANT
    return sa.select(*columns).where(of_plant, _OWN.verdict_id.in_(sa.bindparam("ids", expanding=True)))


def _version_in_force() -> sa.ScalarSelect[str]:
    """New tables judge all their units anew, so any other version is gone."""
    own, logged = diagnosis.alias().c, verdicts.alias().c
    arrival = sa.select(sa.func.max(logged.id)).where(logged.verdict_id == own.verdict_id)
    query = sa.select(own.version).where(own.plant == _PLANT)
    newest = query.order_by(arrival.scalar_subquery().desc().nulls_last(), own.time.desc())
    return newest.limit(1).scalar_subquery()


def _end() -> sa.ColumnElement[Any]:
    """When the unit's next verdict came, or the unit was removed."""
    later = verdicts.alias().c
    following = sa.select(sa.func.min(later.time)).where(
        later.plant == _OWN.plant, later.unit == _OWN.unit, later.time >= _OWN.time
    )
    following = following.where((later.time > _OWN.time) | (later.id > _OWN.id))
    replaced = sa.select(later.time).where(
        later.plant == _OWN.plant, later.time > _OWN.time, later.version != _OWN.version
    )
    newest = sa.select(later.version).where(later.plant == _PLANT).order_by(later.time.desc())
    gone = sa.case(
        # The usual case comes first, because the other test reads a row of every unit.
        (_OWN.version == newest.limit(1).scalar_subquery(), None),
        (_OWN.version != _version_in_force(), replaced.order_by(later.time).limit(1).scalar_subquery()),
    )
    return sa.func.coalesce(following.scalar_subquery(), gone)


BY_IDS = _by_ids(*WHOLE).order_by(_OWN.time.desc(), _OWN.id.desc())
PLACES_BY_IDS = _by_ids(_OWN.unit, _OWN.time, _OWN.id)
ENDS_BY_IDS = _by_ids(_OWN.verdict_id, _end().label("end"))
IN_FORCE = (
    diagnosis.select()
    .where(diagnosis.c.plant == _PLANT, diagnosis.c.version == _version_in_force())
    .order_by(diagnosis.c.unit)
)
