"""The web application: the API, its documentation and the console."""

import pkgutil
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from importlib import import_module

import anyio
from fastapi import APIRouter, FastAPI

from ...db.admin.accounts import Accounts
from ..console.mount import mount_console
from ..jobs.runner import Jobs
from . import routes
from .auth.authenticator import Authenticator
from .auth.saved_accounts import ACCOUNTS_FILE
from .auth.throttle import Throttle
from .deps import DATABASE_SLOTS, AlarmService, Runtime
from .docs import mount_docs
from .errors import ERROR_RESPONSES, document_errors, handle_errors
from .metrics import Metrics
from .middleware import Guard
from .reuse import Reused
from .routes.demo import Demo
from .routes.health import probes
from .routes.plant import SOFTWARE
from .schemas.workbench import Workbench
from .snapshots import Snapshots

PREFIX = "/api/v1"


def create_app(
    runtime: Runtime,
    alarm_service: AlarmService,
    demo: Demo | None = None,
    workbench: Workbench | None = None,
) -> FastAPI:
    plant, settings = runtime.plant, runtime.plant.settings.server
    accounts = Accounts(runtime.store.engine, plant.name, node=runtime.node, plant_time=runtime.clock.now)
    authenticator = Authenticator(
        accounts,
        plant.state_dir / ACCOUNTS_FILE,
        settings.session_idle_hours * 3600,
        offline_sign_in=settings.sign_in_without_database,
    )
    jobs = Jobs(plant.state_dir / "backtests")

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        authenticator.start()
        yield
        jobs.stop()
        authenticator.stop()

    app = FastAPI(
        title="plcdiag",
        version=SOFTWARE,
        description="Get a token with `plcdiag token create DIR --role viewer`. Times are ISO 8601 in UTC.",
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        responses=ERROR_RESPONSES,
        generate_unique_id_function=lambda route: route.name,
        lifespan=lifespan,
    )
    state = app.state
    state.runtime, state.alarm_service, state.demo, state.settings = runtime, alarm_service, demo, settings
    state.authenticator, state.throttle, state.workbench = authenticator, Throttle(), workbench
    state.jobs, state.answers = jobs, Reused[bytes]()
    state.database_slots = anyio.Semaphore(DATABASE_SLOTS)
    state.started, state.is_stopping = time.monotonic(), lambda: False
    state.snapshots, state.streams = Snapshots(runtime, alarm_service, demo, state.started), 0

    metrics = Metrics(app)
    app.add_middleware(Guard, settings=settings, metrics=metrics)
    handle_errors(app)
    document_errors(app)
    for router in _routers():
        app.include_router(router, prefix=PREFIX)
    app.include_router(probes)
    app.include_router(metrics.router(settings.open_metrics))
    mount_docs(app)
    mount_console(app)
    return app


def _routers() -> Iterator[APIRouter]:
    """The `router` of each module in `routes`."""
    for module in pkgutil.iter_modules(routes.__path__):
        yield import_module(f".{module.name}", routes.__name__).router
