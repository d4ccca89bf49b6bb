"""The folder's own copy of every version, which needs neither the service nor its database."""

from pathlib import Path

from ...core.problems import Refused
from ...db.admin.rule_versions import TABLES, RuleChange, RuleVersions
from ...db.connection import make_engine, sqlite_url, writing
from ...db.schema import metadata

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

    def needed(self, version: str) -> dict[str, bytes]:
        files = self.files(version)
        if files is None:
            raise Refused(f"There is no version '{version}' of the rule tables.")
        return files
