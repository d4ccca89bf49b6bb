"""Opens a plant's database, and notices when it is not the one that the folder used before, or not whole."""

import logging
import socket
import time
from dataclasses import replace
from pathlib import Path

import sqlalchemy as sa

from ..core.clock import Clock
from ..core.problems import Problem, Refused
from ..core.records import AuditEntry
from ..db.admin import renaming
from ..db.connection import describe, make_engine, parse_url, prepare
from ..db.errors import DatabaseLost, DatabaseUnavailable
from ..db.spool.samples import rename_origins
from ..db.sqlite import is_absent, require_recent_library
from ..db.store import Store
from .config.last_use import LastUse
from .config.loader import Plant
from .config.lock import is_running
from .config.site import DATABASE_FILE, DATABASE_URL_VARIABLE, SETTINGS_FILE, Site
from .workbench.archive import ARCHIVE_FILE

log = logging.getLogger(__name__)


def node_name(site: Site) -> str:
    return site.settings.standby.node or socket.gethostname()


def place_of(site: Site, url: str) -> str:
    """A file inside the plant folder is named from there, so that the folder can be moved."""
    parsed = parse_url(url)
    if parsed.get_backend_name() != "sqlite":
        return describe(parsed)
    file, folder = Path(str(parsed.database)).resolve(), site.folder.resolve()
    return file.relative_to(folder).as_posix() if file.is_relative_to(folder) else str(file)


def must_exist(site: Site, url: str) -> bool:
    last = LastUse.read(site.state_dir)
    return last.reached and place_of(site, url) == (last.database or DATABASE_FILE)


def other_database(site: Site, url: str) -> str:
    """A warning, unless this is the database that the service last used."""
    last, place = LastUse.read(site.state_dir).database, place_of(site, url)
    return (
        f"This is the database {place}, but the service last used {last}." if last not in ("", place) else ""
    )


def present_use(site: Site, url: str) -> LastUse:
    last = LastUse.read(site.state_dir)
    use = LastUse(site.name, place_of(site, url), str(site.folder.resolve()), url == site.environment_url())
    same = (last.plant, last.database) == (use.plant, use.database)
    return replace(use, reached=must_exist(site, url), stored=last.stored and same)


def open_store(plant: Plant, clock: Clock, url: str | None = None) -> Store:
    """The caller holds the folder's lock."""
    url = url or plant.database_url()
    if warning := other_database(plant, url):
        log.warning("%s History and accounts move only by backup and restore.", warning)
    elif place_of(plant, url) != DATABASE_FILE and (plant.folder / DATABASE_FILE).exists():
        log.warning("%s in the plant folder is not used, nor are any accounts in it.", DATABASE_FILE)
    _follow_rename(plant, url)
    use = present_use(plant, url)
    if use != LastUse.read(plant.state_dir):
        use.write(plant.state_dir)

    def remember(stored: bool) -> None:
        nonlocal use
        if (now := replace(use, reached=True, stored=use.stored or stored)) != use:
            use = now
            use.write(plant.state_dir)

    store = Store.open(
        url,
        plant=plant.name,
        node=node_name(plant),
        tags=plant.tags,
        state_dir=plant.state_dir,
        settings=plant.settings.history,
        clock=clock,
        must_exist=use.reached,
        on_use=remember,
    )
    clock.skipped = store.skipped_spans()
    return store


def check_storage(site: Site) -> list[Problem]:
    """What can be told without reaching a server. The service's environment may differ from this one."""
    try:
        url = site.database_url()
        parsed = parse_url(url)
    except Refused as refusal:
        is_wrong = site.environment_url() is not None
        return [Problem(DATABASE_URL_VARIABLE, "it cannot be used", str(refusal))] if is_wrong else []
    if parsed.get_backend_name() != "sqlite":
        return []
    try:
        require_recent_library()
    except Refused as refusal:
        return [Problem(place_of(site, url), "nothing can be stored", str(refusal))]
    if must_exist(site, url) and is_absent(Path(str(parsed.database))):
        message = "this file is missing or empty, although the plant has run"
        return [Problem(place_of(site, url), message, DatabaseLost.remedy, severity="warning")]
    return []


def stored_name(site: Site, engine: sa.Engine) -> str:
    """For commands: the name under which the database has this plant, until the service follows a rename."""
    former = _former_name(site, engine)
    if former is None or _is_own(site, engine) or is_running(site.folder):
        return former or site.name
    raise _undecided(site, former)


def rename_plant(site: Site, engine: sa.Engine, old: str, by: str) -> None:
    """To the name in plant.toml. Cut short, it can be done again. The caller holds the folder's lock."""
    renaming.check_rename(engine, old, site.name)
    _rename_folder(site, old)
    entry = AuditEntry(time.time(), by, "plant.rename", site.name, {"before": old})
    renaming.rename_plant(engine, old, site.name, entry, node_name(site))


def _follow_rename(site: Site, url: str) -> None:
    """In a shared database the new name may as well mean a second plant, so there an engineer decides."""
    last, is_own = LastUse.read(site.state_dir), place_of(site, url) == DATABASE_FILE
    if not is_own and last.plant in ("", site.name):
        return
    engine = make_engine(url, patience_s=30, create=False)
    try:
        try:
            former, names = _former_name(site, engine), renaming.plant_names(engine)
        except DatabaseUnavailable:
            if not is_own and _was_renamed_here(site, engine):
                raise _undecided(site, last.plant) from None
            return
        if former is not None and not is_own:
            raise _undecided(site, former)
        if former is not None:
            prepare(engine)
            rename_plant(site, engine, former, "disk")
            log.warning(
                "The plant %r is now called %r, and keeps its history and accounts.", former, site.name
            )
        elif last.plant in names - {site.name}:
            log.warning(
                "This folder ran the plant %r before, whose history stays under that name.", last.plant
            )
        elif last.plant not in ("", site.name):
            _rename_folder(site, last.plant)  # a partner has renamed it in the database
    finally:
        engine.dispose()


def _former_name(site: Site, engine: sa.Engine) -> str | None:
    names, last = renaming.plant_names(engine), LastUse.read(site.state_dir)
    if site.name in names:
        return None
    if _is_own(site, engine) and len(names) == 1:
        return names.pop()
    return last.plant if last.plant in names and _was_renamed_here(site, engine) else None


def _was_renamed_here(site: Site, engine: sa.Engine) -> bool:
    last = LastUse.read(site.state_dir)
    return last.stored and (last.database, last.folder) == (_place(site, engine), str(site.folder.resolve()))


def _is_own(site: Site, engine: sa.Engine) -> bool:
    return _place(site, engine) == DATABASE_FILE


def _place(site: Site, engine: sa.Engine) -> str:
    return place_of(site, engine.url.render_as_string())


def _rename_folder(site: Site, old: str) -> None:
    rename_origins(site.state_dir / "spool", old, site.name)
    for file in ("spool/records.db", ARCHIVE_FILE):
        renaming.rename_in_file(site.state_dir / file, old, site.name)


def _undecided(site: Site, former: str) -> Refused:
    return Refused(
        f"{SETTINGS_FILE} names the plant {site.name!r}, but this folder stored its history and accounts as "
        f"{former!r}. To keep them, run: plcdiag database rename-plant DIR. "
        "If this is another plant, run: plcdiag database accept DIR"
    )
