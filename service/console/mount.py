"""Serves the console's files. They hold no plant data, so they need no sign-in."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI, HTTPException, Request, Response

STATIC = Path(__file__).parent / "static"
# Not from `mimetypes`: the Windows registry may call .js plain text, and browsers then refuse modules.
_MEDIA_TYPES = {".css": "text/css", ".html": "text/html", ".js": "text/javascript", ".svg": "image/svg+xml"}


@dataclass(frozen=True, slots=True)
class _File:
    content: bytes
    media_type: str
    etag: str

    @classmethod
    def read(cls, path: Path) -> _File:
        content = path.read_bytes()
        return cls(content, _MEDIA_TYPES[path.suffix], f'"{hashlib.sha256(content).hexdigest()[:24]}"')

    def answer(self, request: Request) -> Response:
        # Always revalidated, so that an upgrade never mixes old modules with new ones.
        headers = {"ETag": self.etag, "Cache-Control": "no-cache"}
        if request.headers.get("if-none-match") == self.etag:
            return Response(status_code=304, headers=headers)
        return Response(self.content, media_type=self.media_type, headers=headers)


def _paths() -> dict[str, Path]:
    paths = {path.relative_to(STATIC).as_posix(): path for path in STATIC.rglob("*")}
    # Found, not imported: the package would bring in IPython.
    uplot = find_spec("uplot")
    if uplot is not None and uplot.origin is not None:
        folder = Path(uplot.origin).parent / "static"
        paths |= {"vendor/uplot.js": folder / "uPlot.iife.js", "vendor/uplot.css": folder / "uPlot.min.css"}
    return {name: path for name, path in paths.items() if path.suffix in _MEDIA_TYPES and path.is_file()}


def mount_console(app: FastAPI) -> None:
    """Add the page at `/`, and its files under `/console/`."""
    files = {name: _File.read(path) for name, path in _paths().items()}

    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def page(request: Request) -> Response:
        return files["index.html"].answer(request)

    @app.get("/console/{name:path}", include_in_schema=False)
    async def file(name: str, request: Request) -> Response:
        if name not in files:
            raise HTTPException(404, "The console has no such file.")
        return files[name].answer(request)
