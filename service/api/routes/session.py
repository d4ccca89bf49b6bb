"""Signing in and out."""

from typing import Annotated, Self

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import Field, model_validator

from ....db.admin.accounts import MOST_PASSWORD_CHARACTERS, Issued, digest_of
from ....db.errors import DatabaseUnavailable
from ..auth.access import Viewer, authenticate, cookie_name, unauthenticated
from ..auth.authenticator import Authenticator, principal
from ..auth.roles import Principal, Role
from ..deps import AuthenticatorDep, RuntimeDep, UsesDatabase
from ..schemas.base import Body, Model, Text

router = APIRouter(tags=["Session"])

Typed = Annotated[Text, Field(max_length=MOST_PASSWORD_CHARACTERS)]


class Session(Model):
    signed_in: bool = False
    name: str | None = None
    role: Role | None = None
    csrf_token: str | None = None
    """With the cookie, send it as `X-CSRF-Token` on each request that changes something."""
    user: bool = False
    """Whether it belongs to a user, who has a password."""

    @classmethod
    def of(cls, who: Principal) -> Self:
        return cls(
            signed_in=True, name=who.name, role=who.role, csrf_token=who.csrf_token, user=bool(who.user)
        )


class SignIn(Body):
    """A name and a password, or a token, or the code of a sign-in link."""

    name: Annotated[Text, Field(max_length=200)] | None = None
    password: Typed | None = None
    token: Typed | None = None
    code: Typed | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if set(self.model_dump(exclude_none=True)) not in ({"name", "password"}, {"token"}, {"code"}):
            raise ValueError("give a name and a password, or a token, or a code")
        return self


class PasswordChange(Body):
    current: Typed
    new: Typed


def _address(request: Request) -> str:
    return request.client.host if request.client else ""


def _open_session(authenticator: Authenticator, given: SignIn) -> Issued:
    if given.code is not None:
        if found := authenticator.redeem(given.code):
            return authenticator.open_session(*found)
        raise unauthenticated("This link has been used or is too old.")
    if given.token is not None:
        token = authenticator.use(digest_of(given.token.strip()))
        if token is not None and token.kind == "token":
            return authenticator.open_session(token.who, token.role, token)
        raise unauthenticated("This token is not known, has expired or was revoked.")
    if session := authenticator.sign_in(given.name or "", given.password or ""):
        return session
    raise unauthenticated("The name or the password is wrong.")


@router.get("/session")
async def get_session(request: Request) -> Session:
    """Who is signed in, if anyone."""
    try:
        return Session.of(await authenticate(request))
    except HTTPException:
        return Session()


# It takes no database slot, since queries that wait for a stalled database may hold them all.
@router.post("/session")
def sign_in(
    given: SignIn, request: Request, response: Response, authenticator: AuthenticatorDep, runtime: RuntimeDep
) -> Session:
    """Sets the session's cookie. Failed tries are throttled."""
    address, name = _address(request), (given.name or "").strip()
    request.app.state.throttle.attempt(address, name)
    if not authenticator.is_offline:
        authenticator.refresh()
    try:
        session = _open_session(authenticator, given)
    except DatabaseUnavailable:
        request.app.state.throttle.take_back(address, name)
        raise
    except HTTPException:
        # A name that is no user's may be a password typed into the wrong field.
        runtime.audit("", "session.refuse", authenticator.user_name(name), address=address)
        raise
    request.app.state.throttle.succeeded(address, name)
    who = principal(session.credential, session.secret)
    offline = {"without_database": True} if authenticator.opened_offline(who.digest) else {}
    if not offline:
        authenticator.refresh()
    runtime.audit(who.name, "session.open", who.name, address=address, role=who.role.value, **offline)
    secure = request.url.scheme == "https"
    response.set_cookie(cookie_name(request), session.secret, httponly=True, samesite="strict", secure=secure)
    return Session.of(who)


@router.delete("/session", status_code=204)
def sign_out(
    who: Viewer, request: Request, response: Response, authenticator: AuthenticatorDep, runtime: RuntimeDep
) -> None:
    """Ends this session. A bearer token is left as it is."""
    if who.csrf_token is not None:
        authenticator.sign_out(who.digest)
        runtime.audit(who.name, "session.close", who.name)
    secure = request.url.scheme == "https"
    response.delete_cookie(cookie_name(request), httponly=True, samesite="strict", secure=secure)


@router.put("/session/password", status_code=204)
def change_own_password(
    who: Viewer,
    _: Annotated[None, UsesDatabase],
    given: PasswordChange,
    request: Request,
    authenticator: AuthenticatorDep,
) -> None:
    """Also ends the user's other sessions."""
    if who.user is None:
        raise HTTPException(409, "Only a user who signed in with a password can change it.")
    request.app.state.throttle.attempt(_address(request), who.user)
    if not authenticator.accounts.has_password(who.user, given.current):
        raise HTTPException(403, "The current password is wrong.")
    request.app.state.throttle.succeeded(_address(request), who.user)
    authenticator.accounts.change_user(who.user, password=given.new, by=who.name, keep_session=who.digest)
    authenticator.refresh(lambda each: each.user_name == who.user and each.digest != who.digest, who.user)
