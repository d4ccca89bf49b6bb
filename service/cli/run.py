"""`run`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from ...core.problems import InputError
from .common import Folder, open_plant, out, show_problems

if TYPE_CHECKING:
    from ..serve import Service

Host = Annotated[
    str | None, typer.Option(help="The address to listen on. By default 127.0.0.1: this machine alone.")
]
Port = Annotated[
    int | None,
    typer.Option(min=0, max=65535, help="The console's port. By default 8000; 0 picks a free one."),
]


def run(folder: Folder, host: Host = None, port: Port = None) -> None:
    """Run the service, with its console and REST API.

    It polls, diagnoses and stores. Results go to plcdiag.db inside DIR, or to the database that
    PLCDIAG_DATABASE_URL names. To sign in, make a token with 'plcdiag token create' or a user with
    'plcdiag user'.
    """
    from ..allocator import keep_memory_low
    from ..api.auth.roles import Role
    from ..logs import configure_logging
    from ..review import misnamed_tables
    from ..serve import open_service
    from ..workbench.offline import way_back

    keep_memory_low()
    try:
        plant = open_plant(folder)
    except InputError as error:
        raise InputError([*error.problems, *way_back(folder, error.problems)]) from None
    show_problems([*misnamed_tables(plant.files), *plant.warnings])
    configure_logging(plant.settings.server.log_level, plant.settings.server.log_json)
    with open_service(plant, host=host, port=port) as service:
        out.print(f"{plant.name} is at {service.server.url} (Ctrl-C stops it).")
        out.print(f"For a token to sign in with: plcdiag token create {folder} --role admin")
        # Not into a log, where others could read it.
        if sys.stdout.isatty() and _has_no_accounts(service):
            code = service.app.state.authenticator.sign_in_code("setup", Role.ADMIN)
            out.print(
                f"Nobody can sign in yet, so this link does it once: {service.server.url}/#login={code}"
            )
        service.serve()


def _has_no_accounts(service: "Service") -> bool:
    from ...db.errors import DatabaseUnavailable

    accounts = service.app.state.authenticator.accounts
    try:
        return not (accounts.users() or accounts.tokens())
    except DatabaseUnavailable:
        return False


def register(app: typer.Typer) -> None:
    app.command()(run)
