"""Users and tokens. `Accounts` audits each change together with the change itself."""

from typing import Annotated

from fastapi import APIRouter, Path
from pydantic import Field

from ....db.admin.accounts import MOST_TOKEN_DAYS
from ..auth.access import Admin
from ..auth.roles import Role
from ..deps import AuthenticatorDep, UsesDatabase
from ..errors import NotFound
from ..schemas.base import Body, Items, Model, Text, Time

router = APIRouter(tags=["Accounts"])

Database = Annotated[None, UsesDatabase]
Name = Annotated[Text, Path()]


class User(Model):
    name: str
    role: Role
    created: Time


class NewUser(Body):
    name: Text
    role: Role
    password: Text


class UserChange(Body):
    role: Role | None = None
    password: Text | None = None


class Token(Model):
    id: str
    name: str
    role: Role
    created: Time
    created_by: str
    expires: Time | None


class IssuedToken(Token):
    token: str
    """Shown this once."""


class NewToken(Body):
    name: Text = ""
    """What it is for. The audit log shows it."""
    role: Role
    expires_days: Annotated[float, Field(gt=0, le=MOST_TOKEN_DAYS)] | None = None


@router.get("/users")
def list_users(_: Admin, __: Database, authenticator: AuthenticatorDep) -> Items[User]:
    return Items(items=[User.model_validate(user) for user in authenticator.accounts.users()])


@router.post("/users", status_code=201)
def create_user(who: Admin, _: Database, given: NewUser, authenticator: AuthenticatorDep) -> User:
    return User.model_validate(
        authenticator.accounts.create_user(given.name, given.role, given.password, by=who.name)
    )


@router.patch("/users/{name}")
def change_user(
    who: Admin, _: Database, name: Name, given: UserChange, authenticator: AuthenticatorDep
) -> User:
    """A new role holds at once in the user's sessions. A new password ends them."""
    user = authenticator.accounts.change_user(
        name, role=given.role, password=given.password, by=who.name, keep_session=who.digest
    )
    if user is None:
        raise NotFound(f"There is no user '{name}'.")
    authenticator.refresh(lambda each: each.user_name == user.name, user.name)
    return User.model_validate(user)


@router.delete("/users/{name}", status_code=204)
def delete_user(who: Admin, _: Database, name: Name, authenticator: AuthenticatorDep) -> None:
    user = authenticator.accounts.delete_user(name, by=who.name)
    if user is None:
        raise NotFound(f"There is no user '{name}'.")
    authenticator.refresh(lambda each: each.user_name == user.name, user.name)


@router.get("/tokens")
def list_tokens(_: Admin, __: Database, authenticator: AuthenticatorDep) -> Items[Token]:
    return Items(items=[Token.model_validate(token) for token in authenticator.accounts.tokens()])


@router.post("/tokens", status_code=201)
def create_token(who: Admin, _: Database, given: NewToken, authenticator: AuthenticatorDep) -> IssuedToken:
    issued = authenticator.accounts.create_token(given.role, given.name, days=given.expires_days, by=who.name)
    authenticator.refresh()
    return IssuedToken(**dict(Token.model_validate(issued.credential)), token=issued.secret)


@router.delete("/tokens/{id}", status_code=204)
def revoke_token(who: Admin, _: Database, id: Name, authenticator: AuthenticatorDep) -> None:
    """Also ends the sessions and streams that were opened with it."""
    token = authenticator.accounts.revoke_token(id, by=who.name)
    if token is None:
        raise NotFound(f"There is no token with the id '{id}'.")
    authenticator.refresh(lambda each: token.id in (each.id, each.token_id))
