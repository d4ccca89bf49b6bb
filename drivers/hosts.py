"""A host name or address in plant.toml."""

import ipaddress
import re
from typing import Annotated

from pydantic import AfterValidator

_NAME = re.compile(r"(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?")


def _host(text: str) -> str:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        if len(text) > 253 or not _NAME.fullmatch(text) or re.fullmatch(r"[\d.]+", text):
            raise ValueError('give a host name or address alone, such as "192.168.0.10"') from None
    return text


Host = Annotated[str, AfterValidator(_host)]
