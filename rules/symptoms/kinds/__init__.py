"""The kinds of symptom. Each module here defines one, as its `KIND`, and is found by itself."""

import pkgutil
from importlib import import_module

from ..kind import Kind

KINDS: dict[str, Kind] = {
    module.name: import_module(f".{module.name}", __name__).KIND
    for module in sorted(pkgutil.iter_modules(__path__), key=lambda module: module.name != "level")
}
"""By the name that the column `kind` gives, which is the module's."""
