"""Which of the plant's tags a name in a rule table means."""

from functools import cached_property

from ..core.tags import Tags


class TagFinder:
    """A name in a table means the unit's own tag (prefix and name) or else the plant's, in any case."""

    def __init__(self, tags: Tags) -> None:
        self.tags = tags

    @cached_property
    def _folded(self) -> dict[str, str | None]:
        folded: dict[str, str | None] = {}
        for name in self.tags.names:
            folded[name.casefold()] = None if name.casefold() in folded else name
        return folded

    def find(self, prefix: str, name: str) -> str | None:
        for spelling in (prefix + name, name):
            if spelling in self.tags:
                return self.tags[spelling].name
            if found := self._folded.get(spelling.casefold()):
                return found
        return None
