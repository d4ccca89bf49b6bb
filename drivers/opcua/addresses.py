"""Node ids as they are written in tags.csv."""

import base64
import re
import uuid
from typing import NamedTuple
from urllib.parse import unquote

from ..plugin import TagError

Identifier = int | str | bytes | uuid.UUID

_NODE = re.compile(r"(?:ns=(\d{1,5});|nsu=([^;]+);)? *([isgb])=(.+)", re.ASCII)
_ELEMENT = re.compile(r"(.+?)((?:\[\d{1,9}(?:, ?\d{1,9}){0,7}\]){1,8})", re.ASCII)
_LONGEST = 4096


class Address(NamedTuple):
    namespace: int | str
    """An index, or a URI that is looked up at each connection."""
    identifier: Identifier

    def __str__(self) -> str:
        if isinstance(self.namespace, str):
            prefix = f"nsu={self.namespace.replace('%', '%25').replace(';', '%3B')};"
        else:
            prefix = f"ns={self.namespace};" if self.namespace else ""
        if isinstance(self.identifier, bytes):
            return f"{prefix}b={base64.b64encode(self.identifier).decode()}"
        letter = "i" if isinstance(self.identifier, int) else "s" if isinstance(self.identifier, str) else "g"
        return f"{prefix}{letter}={self.identifier}"


class TagAddress(NamedTuple):
    """What an address in tags.csv can mean. Only the server knows whether `s=Temps[3]` is a name."""

    node: Address | None
    array: Address | None = None
    element: tuple[int, ...] = ()


def parse_tag_address(text: str) -> TagAddress:
    """A node id, or one of an array followed by an element such as `[3]` or `[1,2]`."""
    match = _ELEMENT.fullmatch(text) if text.endswith("]") and len(text) <= _LONGEST else None
    if not match or match[1].endswith("s="):
        return TagAddress(parse_address(text))
    array, index = parse_address(match[1]), tuple(map(int, re.findall(r"\d+", match[2])))
    return TagAddress(parse_address(text) if isinstance(array.identifier, str) else None, array, index)


def parse_address(text: str) -> Address:
    match = _NODE.fullmatch(text) if len(text) <= _LONGEST else None
    try:
        if match and int(match[1] or 0) < 2**16:
            return Address(
                unquote(match[2]) if match[2] else int(match[1] or 0), _identifier(*match.groups()[2:])
            )
    except ValueError:
        pass
    remedy = "Write one such as nsu=urn:plc;s=Tank.Level or ns=2;i=1001. `plcdiag browse` lists them."
    raise TagError("address", f"'{text[:100]}' is not a node id", remedy)


def _identifier(letter: str, text: str) -> Identifier:
    if letter == "s":
        return text
    if letter == "g":
        return uuid.UUID(text)
    if letter == "b":
        return base64.b64decode(text, validate=True)
    if not 0 <= int(text) < 2**32:
        raise ValueError(text)
    return int(text)
