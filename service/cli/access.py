"""`plcdiag token` and `plcdiag user`. Both work before the service starts and while it runs."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.table import Table

from ...core.clock import iso
from ...core.problems import Refused
from ..api.auth.roles import Role
from .common import Folder, err, open_site, out, printable
from .storage import open_database, system_user

if TYPE_CHECKING:
    from ...db.admin.accounts import Accounts
    from ..config.site import Site

tokens = typer.Typer(help="Create, list and revoke bearer tokens for the API.", no_args_is_help=True)
users = typer.Typer(help="Add, change and remove the console's users.", no_args_is_help=True)

_ROLES = (
    "A viewer only looks. An operator also handles alarms, sensors and running loops. An engineer also "
    "changes rules and lets a loop write to its PLC. An admin also manages users and tokens."
)
RoleOption = Annotated[Role, typer.Option("--role", help=_ROLES, case_sensitive=False, show_default=False)]
UserName = Annotated[
    str, typer.Argument(metavar="NAME", help="The name to sign in with.", show_default=False)
]


def register(app: typer.Typer) -> None:
    app.add_typer(tokens, name="token")
    app.add_typer(users, name="user")


@contextmanager
def _accounts(folder: Path, *, quiet: bool = False) -> Iterator[Accounts]:
    from ...db.admin.accounts import Accounts
    from ...db.connection import describe
    from ..config.last_use import LastUse
    from ..storage import node_name, stored_name

    plant = open_site(folder)
    with open_database(plant, migrate=True, patience_s=30) as engine:
        if not (quiet or LastUse.read(plant.state_dir).reached):
            # Nothing shows yet whether the service will be started with another environment than this one.
            note = f"The plant has not run yet. It must be given the same database: {describe(engine.url)}."
            err.print(printable(note))
        accounts = Accounts(engine, stored_name(plant, engine), node=node_name(plant))
        yield accounts
        update_saved_accounts(plant, accounts)


def update_saved_accounts(plant: Site, accounts: Accounts) -> None:
    """Or a stopped service that starts without its database would still know whoever was just removed."""
    from ..api.auth.saved_accounts import ACCOUNTS_FILE, SavedAccounts
    from ..config.lock import is_running

    saved = SavedAccounts.read(file := plant.state_dir / ACCOUNTS_FILE, accounts.plant)
    if saved is not None and not is_running(plant.folder):
        accounts.adopt_sessions(
            [(one, saved.opened[one.digest]) for one in saved.credentials if one.digest in saved.opened]
        )
        accounts.update_sessions(saved.ended, {})
        logins = accounts.logins() if plant.settings.server.sign_in_without_database else None
        SavedAccounts(accounts.plant, accounts.credentials(), logins).write(file)


def _ask_password() -> str:
    """Never an argument, which other users and the shell's history would see."""
    if sys.stdin.isatty():
        return typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    try:
        return sys.stdin.readline().rstrip("\r\n").removeprefix("\ufeff")
    except UnicodeError:
        raise Refused(f"The password on standard input is not {sys.stdin.encoding} text.") from None


def _show(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(box=None, pad_edge=False)
    for column in columns:
        table.add_column(column, overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    out.print(table, soft_wrap=False)


def _no_user(name: str) -> Refused:
    return Refused(f"There is no user '{printable(name)}'. See: plcdiag user list DIR")


@tokens.command("create")
def create_token(
    folder: Folder,
    role: RoleOption,
    name: Annotated[str, typer.Option(help="What it is for. The audit log shows it.")] = "",
    days: Annotated[float | None, typer.Option(help="Let it expire after this many days.")] = None,
) -> None:
    """Print a new token. Send it as 'Authorization: Bearer TOKEN'. It cannot be shown again."""
    with _accounts(folder, quiet=not sys.stderr.isatty()) as accounts:
        print(accounts.create_token(role, name, days=days, by=system_user()).secret)


@tokens.command("list")
def list_tokens(folder: Folder) -> None:
    """List the tokens, without their secrets."""
    with _accounts(folder) as accounts:
        rows = [
            (t.id, t.name, t.role, iso(t.created)[:10], "never" if t.expires is None else iso(int(t.expires)))
            for t in accounts.tokens()
        ]
    _show(["id", "name", "role", "created", "expires"], rows)


@tokens.command("revoke")
def revoke_token(
    folder: Folder,
    token: Annotated[str, typer.Argument(metavar="ID", help="Its id or name.", show_default=False)],
) -> None:
    """Revoke a token. A running service refuses it within two seconds."""
    with _accounts(folder) as accounts:
        if not accounts.revoke_token(token, by=system_user()):
            raise Refused("No token has that id or name. See: plcdiag token list DIR")
    err.print("Revoked.")


@users.command("add")
def add_user(folder: Folder, name: UserName, role: RoleOption) -> None:
    """Add a user. The password is asked for, or read from standard input."""
    with _accounts(folder) as accounts:
        user = accounts.create_user(name, role, _ask_password(), by=system_user())
    err.print(f"Added {user.name} as {user.role}.")


@users.command("list")
def list_users(folder: Folder) -> None:
    """List the users."""
    with _accounts(folder) as accounts:
        rows = [(user.name, user.role, iso(user.created)[:10]) for user in accounts.users()]
    _show(["name", "role", "created"], rows)


@users.command("password")
def set_password(folder: Folder, name: UserName) -> None:
    """Give a user a new password, and end their sessions."""
    with _accounts(folder) as accounts:
        if not (
            accounts.user(name) and accounts.change_user(name, password=_ask_password(), by=system_user())
        ):
            raise _no_user(name)
    err.print("Changed.")


@users.command("role")
def set_role(folder: Folder, name: UserName, role: RoleOption) -> None:
    """Give a user another role. It also holds in their open sessions."""
    with _accounts(folder) as accounts:
        if not accounts.change_user(name, role=role, by=system_user()):
            raise _no_user(name)
    err.print("Changed.")


@users.command("remove")
def remove_user(folder: Folder, name: UserName) -> None:
    """Remove a user, and end their sessions."""
    with _accounts(folder) as accounts:
        if not accounts.delete_user(name, by=system_user()):
            raise _no_user(name)
    err.print("Removed.")
