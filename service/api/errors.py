"""The one format of every error."""

import logging
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any, Literal

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import Response
from starlette.exceptions import HTTPException

from ...core.problems import InputError, Problem, Refused
from ...db.errors import DatabaseUnavailable
from .schemas.base import Model

log = logging.getLogger(__name__)

_MOST_PROBLEMS = 200
_CODES = {
    400: "bad_request",
    401: "unauthenticated",
    403: "forbidden",
    404: "not_found",
    405: "method_not_allowed",
    409: "refused",
    413: "too_large",
    414: "too_large",
    422: "invalid",
    429: "too_many_requests",
    500: "internal",
    503: "unavailable",
}


class ProblemOut(Model):
    file: str
    """A file of the plant folder, or the part of the request: body, query or path."""
    row: int | None
    column: str | None
    message: str
    remedy: str
    severity: Literal["error", "warning"]


class Error(Model):
    code: str
    message: str
    problems: list[ProblemOut]


class ErrorOut(Model):
    error: Error


ERROR_RESPONSES: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": ErrorOut, "description": "The request was refused"},
    "5XX": {"model": ErrorOut, "description": "The database or the service is not available"},
}


def document_errors(app: FastAPI) -> None:
    """Errors are JSON on every route, where FastAPI would give them the route's own media type."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        for methods in document["paths"].values():
            for operation in methods.values():
                for status in ERROR_RESPONSES:
                    answer = operation["responses"][status]
                    answer["content"] = {"application/json": next(iter(answer["content"].values()))}
        return document

    app.openapi = openapi


class NotFound(HTTPException):
    def __init__(self, message: str) -> None:
        super().__init__(404, message)


def invalid(part: str, field: str, message: str, remedy: str) -> InputError:
    """A wrong field in the body or the query."""
    return InputError(Problem(part, message, remedy, column=field))


def error_response(
    status: int, message: str, problems: Iterable[Problem] = (), headers: Mapping[str, str] | None = None
) -> Response:
    error = Error(
        code=_CODES.get(status) or HTTPStatus(status).name.lower(),
        message=message,
        problems=[ProblemOut.model_validate(problem) for problem in problems],
    )
    return Response(ErrorOut(error=error).model_dump_json(), status, headers, "application/json")


def _printable(text: object) -> str:
    return str(text)[:300].encode(errors="replace").decode()


def _problem(error: Mapping[str, Any]) -> Problem:
    # The value is never echoed: it may be a password.
    part, *path = error["loc"]
    if error["type"] == "json_invalid":
        return Problem("body", "this is not JSON", "Send a JSON object.")
    remedy = "See /docs for what the route takes."
    if part == "body" and not path:
        remedy = "Send a JSON object with Content-Type: application/json. " + remedy
    message = _printable(error["msg"]).removeprefix("Value error, ")
    return Problem(str(part), message, remedy, column=_printable(".".join(map(str, path))) or None)


def _refuse_input(problems: list[Problem]) -> Response:
    more = f" ({len(problems) - 1} more)" if len(problems) > 1 else ""
    return error_response(422, "".join(map(str, problems[:1])) + more, problems[:_MOST_PROBLEMS])


def handle_errors(app: FastAPI) -> None:
    @app.exception_handler(HTTPException)
    async def http(_: Request, error: HTTPException) -> Response:
        return error_response(error.status_code, str(error.detail), headers=error.headers)

    @app.exception_handler(RequestValidationError)
    async def request(_: Request, error: RequestValidationError) -> Response:
        return _refuse_input([_problem(each) for each in error.errors()[:_MOST_PROBLEMS]])

    @app.exception_handler(InputError)
    async def input_(_: Request, error: InputError) -> Response:
        return _refuse_input(error.problems)

    @app.exception_handler(Refused)
    async def refused(_: Request, error: Refused) -> Response:
        return error_response(409, str(error))

    @app.exception_handler(DatabaseUnavailable)
    async def database(_: Request, error: DatabaseUnavailable) -> Response:
        log.debug("A request found the database unavailable (%s)", error)
        message = f"{error.summary}. Live values and diagnosis go on; try this again later."
        return error_response(503, message, headers={"Retry-After": "5"})
