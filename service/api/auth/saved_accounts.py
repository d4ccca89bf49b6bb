"""The plant folder's copy of the accounts, by which people are let in while the database is down."""

import json
import logging
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ....core.files import PRIVATE, write_whole
from ....db.admin.accounts import Credential, Login

log = logging.getLogger(__name__)

ACCOUNTS_FILE = "credentials.json"


@dataclass(frozen=True)
class SavedAccounts:
    plant: str
    credentials: list[Credential] = field(default_factory=list)
    logins: list[Login] | None = None
    """None in the file of a release that kept no users."""
    ended: list[str] = field(default_factory=list)
    """The digests of sessions whose end the database has not been told."""
    opened: dict[str, str] = field(default_factory=dict)
    """Those of sessions that it does not know yet, each with the password hash that was checked, if any."""

    @classmethod
    def read(cls, file: Path, plant: str) -> "SavedAccounts | None":
        try:
            kept = json.loads(file.read_bytes())
            if kept["plant"] == plant:
                credentials = [Credential(**each) for each in kept["credentials"]]
                logins = None if kept.get("logins") is None else [Login(**each) for each in kept["logins"]]
                return cls(plant, credentials, logins, list(kept["ended"]), dict(kept.get("opened", {})))
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, TypeError):
            log.warning("%s cannot be read, and will be written again from the database", file)
        return None

    def write(self, file: Path) -> bool:
        """On a full disk, no copy is better than one that holds a revoked token."""
        try:
            file.parent.mkdir(mode=0o700, exist_ok=True)
            return write_whole(file, json.dumps(asdict(self)).encode(), mode=PRIVATE)
        except OSError:
            try:
                file.unlink(missing_ok=True)
            except OSError as error:
                log.debug("%s can be neither written nor removed (%s)", file, error.strerror)
            return False
