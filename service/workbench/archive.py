"""The folder's own copy of every version, which needs neither the service nor its database."""

from collections.abc import Mapping
from pathlib import Path

from ...core.problems import Refused
from ...db.admin.rule_versions import TABLES, RuleChange, RuleVersions
from ...db.connection import make_engine, sqlite_url, writing
from ...db.schema import metadata
from ..config.live_settings import KEPT_AS

ARCHIVE_FILE = "rule-versions.db"


class Archive(RuleVersions):
    def __init__(self, state_dir: Path, plant: str, node: str) -> None:
        super().__init__(make_engine(sqlite_url(state_dir / ARCHIVE_FILE)), plant)
        self.node = node

    def prepare(self) -> None:
        with writing(self.engine) as connection:
            metadata.create_all(connection, list(TABLES))

    def latest(self) -> RuleChange | None:
        """This node's last change. One without any, such as a renamed machine, takes the plant's."""
        return next(iter(self.changes(node=self.node, limit=1) or self.changes(limit=1)), None)

    def latest_version(self) -> str:
        latest = self.latest()
        return latest.version if latest else ""

    def version_before(self, version: str) -> str:
        """The rule tables that these last replaced. A change of the setup alone replaces none."""
        changes = [*self.changes(version=version, node=self.node), *self.changes(version=version)]
        return next((change.previous for change in changes if change.previous != version), "")

    def find(self, id: str) -> tuple[RuleChange, RuleChange | None] | None:
        """A change, and the one before it on its node."""
        changes = self.changes()
        for place, change in enumerate(changes):
            if change.id == id:
                return change, next((one for one in changes[place + 1 :] if one.node == change.node), None)
        return None

    def keep_setup(self, change: RuleChange, files: Mapping[str, bytes]) -> None:
        """The setup that a change left in force is kept as a version of its own, under the change's id."""
        self.keep(change.id, files)

    def setup(self, change: RuleChange) -> dict[str, bytes] | None:
        return self.files(change.id)

    def around(
        self, change: RuleChange, before: RuleChange | None
    ) -> tuple[dict[str, bytes], dict[str, bytes]]:
        """The files before a change and after it. The setup is left out unless both its states are kept."""
        old, new = self.setup(before) if before else {}, self.setup(change)
        if old is None or new is None:
            old, new = {}, {}
        return old | (self.tables(change.previous) or {}), new | self.needed(change.version)

    def tables(self, version: str) -> dict[str, bytes] | None:
        files = self.files(version)
        return None if files is None or KEPT_AS in files else files

    def needed(self, version: str) -> dict[str, bytes]:
        files = self.tables(version)
        if files is None:
            raise Refused(f"There is no version '{version}' of the rule tables.")
        return files
