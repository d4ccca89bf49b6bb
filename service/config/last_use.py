"""What a plant folder remembers of the database that its service used, to notice when that changes."""

import json
import logging
import os
from dataclasses import asdict, dataclass
from pathlib import Path

from ...core.files import write_whole

log = logging.getLogger(__name__)

_FILE = "database.json"


@dataclass(frozen=True)
class LastUse:
    plant: str = ""
    database: str = ""
    """Where it is, without user or password. Empty if that is not known."""
    folder: str = ""
    """Tells the folder from a copy of it."""
    from_environment: bool = False
    reached: bool = False
    stored: bool = False
    """This node has put history there. One that was only ever blocked or standing by has not."""

    @classmethod
    def read(cls, state_dir: Path) -> "LastUse":
        try:
            return cls(**json.loads((state_dir / _FILE).read_bytes()))
        except (OSError, ValueError, TypeError):
            # Earlier releases kept no such file, but their spool shows that they ran.
            return cls(reached=os.path.exists(state_dir / "spool" / "records.db"))

    def write(self, state_dir: Path) -> None:
        try:
            state_dir.mkdir(mode=0o700, exist_ok=True)
            write_whole(state_dir / _FILE, json.dumps(asdict(self), indent=1).encode())
        except OSError as error:
            log.warning("%s cannot be written: %s.", state_dir / _FILE, error.strerror)
