"""What holds for every request: safe headers, a limit on size, a log line, and no traceback."""

import logging
import time

from fastapi import HTTPException, Request
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..config.server_settings import ServerSettings
from .auth.access import SAFE_METHODS, authenticate
from .errors import error_response
from .metrics import Metrics

log = logging.getLogger(__name__)

UPLOAD = {"x-upload": True}
"""As a route's `openapi_extra`, it lifts the route's limit from max_request_mb to max_upload_mb."""

CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; font-src 'self'; "
    "manifest-src 'self'; img-src 'self' data: blob:; base-uri 'none'; form-action 'self'; "
    "frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": CONTENT_SECURITY_POLICY,
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
_MOST_QUERY_BYTES = 32_000


class Guard:
    def __init__(self, app: ASGIApp, settings: ServerSettings, metrics: Metrics) -> None:
        self._app = app
        self._settings = settings
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        scope["query_string"] = _without_empty(scope["query_string"])
        request, began, status = Request(scope), time.perf_counter(), 0

        async def answer(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                self._record(request, status, time.perf_counter() - began)
            await send(message)

        try:
            await (_refusal(request) or self._app)(scope, self._limited(request, receive), answer)
        except Exception:
            if status:
                # The server then cuts the connection, so that half an answer does not pass for a whole one.
                raise
            log.exception("A request failed", extra={"method": request.method, "path": scope["path"]})
            await error_response(500, "The service failed. Its log says why.")(scope, receive, answer)

    def _limited(self, request: Request, receive: Receive) -> Receive:
        size, limit_mb = 0, None

        async def limited() -> Message:
            nonlocal size, limit_mb
            if limit_mb is None:
                limit_mb = await self._limit_mb(request)
                declared = request.headers.get("content-length", "")
                _check_size(float(declared) if declared.isdecimal() else 0, limit_mb)
            message = await receive()
            size += len(message.get("body", b""))
            _check_size(size, limit_mb)
            return message

        return limited

    async def _limit_mb(self, request: Request) -> float:
        extra = getattr(request.scope.get("route"), "openapi_extra", None) or {}
        if not UPLOAD.items() <= extra.items():
            return self._settings.max_request_mb
        # FastAPI reads a body before it checks the role, and a stranger must not be able to fill the disk.
        await authenticate(request)
        return self._settings.max_upload_mb

    def _record(self, request: Request, status: int, seconds: float) -> None:
        self._metrics.count_request(request, status, seconds)
        level = logging.DEBUG if request.method in SAFE_METHODS else logging.INFO
        fields = {
            "method": request.method,
            "path": request.scope["path"][:300],
            "status": status,
            "ms": round(seconds * 1000),
            "who": getattr(request.state, "who", None),
            "address": request.client and request.client.host,
        }
        log.log(level, "Request", extra=fields)


def _without_empty(query: bytes) -> bytes:
    """Forms and dashboards send `unit=` for "any". As a filter it would match nothing, and look all quiet."""
    return b"&".join(pair for pair in query.split(b"&") if pair.partition(b"=")[2])


def _refusal(request: Request) -> ASGIApp | None:
    if len(request.scope["query_string"]) > _MOST_QUERY_BYTES:
        return error_response(
            414, f"The query is longer than {_MOST_QUERY_BYTES} bytes. Ask for less at once."
        )
    from_elsewhere = request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
    if from_elsewhere and request.method not in SAFE_METHODS:
        return error_response(403, "A page of another site may not change anything here.")
    return None


def _check_size(size: float, limit_mb: float) -> None:
    if size > limit_mb * 1e6:
        raise HTTPException(413, f"The request is larger than {limit_mb:g} MB, the limit set in [server].")
