"""The role that a route needs: `def route(who: Operator)`."""

import hashlib
import hmac
from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import Depends, HTTPException, Request, Security
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from .roles import Principal, Role

CSRF_HEADER = "X-CSRF-Token"
SAFE_METHODS = ("GET", "HEAD", "OPTIONS")

_bearer = HTTPBearer(
    auto_error=False,
    scheme_name="token",
    description="From `plcdiag token create DIR --role ROLE`. Each operation names the least role it needs.",
)
Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]


def cookie_name(request: Request) -> str:
    """Browsers share cookies between ports, so two plants on one host need two names."""
    plant = hashlib.sha256(request.app.state.runtime.plant.name.encode()).hexdigest()[:8]
    return f"{'__Host-' if request.url.scheme == 'https' else ''}plcdiag_{plant}"


def unauthenticated(message: str) -> HTTPException:
    return HTTPException(401, message, {"WWW-Authenticate": "Bearer"})


async def signed_in(request: Request, bearer: Bearer) -> Principal:
    authenticator = request.app.state.authenticator
    if bearer is not None:
        who = await authenticator.identify(bearer.credentials, "token")
        if who is None:
            raise unauthenticated("This token is not known, has expired or was revoked.")
    else:
        cookie = request.cookies.get(cookie_name(request))
        who = await authenticator.identify(cookie, "session") if cookie else None
        if who is None:
            raise unauthenticated("Sign in, or send a token as Authorization: Bearer.")
        shown = request.headers.get(CSRF_HEADER, "").encode()
        if request.method not in SAFE_METHODS and not hmac.compare_digest(shown, who.csrf_token.encode()):
            raise HTTPException(403, f"Send the session's csrf_token in the {CSRF_HEADER} header.")
    request.state.who = who.name
    return who


async def authenticate(request: Request) -> Principal:
    """`signed_in`, for code that is not a route's dependency."""
    return await signed_in(request, await _bearer(request))


def require(who: Principal, role: Role, what: str = "This") -> None:
    if not who.role.covers(role):
        raise HTTPException(403, f"{what} needs the role {role}, and {who.name} has the role {who.role}.")


def _at_least(role: Role) -> Callable[..., Awaitable[Principal]]:
    # The scope puts the role into the OpenAPI document, so that it cannot differ from the one enforced.
    async def check(
        who: Annotated[Principal, Depends(signed_in)], _: Annotated[object, Security(_bearer, scopes=[role])]
    ) -> Principal:
        require(who, role)
        return who

    return check


Viewer = Annotated[Principal, Depends(_at_least(Role.VIEWER))]
Operator = Annotated[Principal, Depends(_at_least(Role.OPERATOR))]
Engineer = Annotated[Principal, Depends(_at_least(Role.ENGINEER))]
Admin = Annotated[Principal, Depends(_at_least(Role.ADMIN))]
