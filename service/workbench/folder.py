"""The rule tables as they lie in the plant folder."""

import os
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PurePosixPath

from ...core.problems import InputError
from ..config.files import PlantFiles
from ..config.journal import Contents


def differing(folder: Path, expected: Contents) -> list[str]:
    """The files that are not as expected. One that cannot be read is among them."""
    files = PlantFiles(folder)

    def is_same(name: str) -> bool:
        try:
            return files.get(name) == expected[name]
        except InputError:
            return False

    return sorted(name for name in expected if not is_same(name))


def signature(folder: Path, names: Iterable[str]) -> frozenset[tuple[object, ...]]:
    """Changes whenever one of the files is written, made or removed. It opens none of them."""
    by_folder: dict[PurePosixPath, set[str]] = defaultdict(set)
    for name in names:
        path = PurePosixPath(name.replace("\\", "/"))
        by_folder[path.parent].add(path.name.lower())
    marks = []
    for parent, wanted in by_folder.items():
        with suppress(OSError), os.scandir(folder / parent) as entries:
            for path in (entry.path for entry in entries if entry.name.lower() in wanted):
                with suppress(OSError):
                    found = os.stat(path)
                    marks.append((path, found.st_mtime_ns, found.st_ctime_ns, found.st_size, found.st_ino))
    return frozenset(marks)
