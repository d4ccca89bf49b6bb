"""Which of the plant's tags a name in a rule table means."""

from functools import cached_property

from ..core.tags import Tags


class TagFinder:
    """A name in a table means the unit's own tag (prefix and name) or else the plant's, in any case."""

    def __init__(self, tags: Tags) -> None:
        self.tags = tags

    @cached_property
    def _folded(self) -> dict[str, str | None]:
        """The names that have capitals. None stands for a spelling that several tags share."""
        folded: dict[str, str | None] = {}
        for name in self.tags.names:
            if (key := name.casefold()) != name:
                folded[key] = None if key in folded or key in self.tags else name
        return folded

    def find(self, prefix: str, name: str) -> str | None:
        for spelling in (prefix + name, name):
            if spelling in self.tags:
                return self.tags[spelling].name
            key = spelling.casefold()
            if found := self._folded.get(key, key if key in self.tags else None):
                return found
        return None
