"""The application, and the server that runs it."""

import asyncio
import gc
import socket
from types import FrameType

import uvicorn
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from starlette.types import ASGIApp

from ugrid_protocol import InvalidProblem, __version__

from . import openapi, refusals
from .access import require_safe_binding
from .context import Context
from .middleware import Observe
from .routes import jobs, page, solve, status
from .settings import ServiceSettings


def create_app(context: Context) -> ASGIApp:
    app = FastAPIOffline(
        title="ugrid-solver",
        version=__version__,
        summary="Solves 2D and 3D linear PDEs on masked grids with UGrid, a neural multigrid solver.",
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        lifespan=lambda _: context.running(),
    )
    app.state.context = context
    for routes in (solve, jobs, status, page):
        app.include_router(routes.router)
    app.mount("/page", StaticFiles(directory=page.FILES))
    refusals.install(app)
    openapi.complete(app)
    return Observe(app, context.metrics)


def bind(settings: ServiceSettings) -> socket.socket:
    """The listening socket. It is opened first, so that a taken port is noticed before anything starts."""
    require_safe_binding(settings)
    try:
        family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        return socket.create_server((settings.host, settings.port), family=family, backlog=2048)
    except OSError as error:
        cause = f"cannot listen on {settings.host}:{settings.port} ({error.strerror.partition(' (')[0]})"  # type: ignore[union-attr]
        raise InvalidProblem("--port", cause, "Choose another port or host.") from None


class Server(uvicorn.Server):
    """Runs until SIGINT or SIGTERM. Waiting callers are then answered at once, and their jobs stay stored."""

    def __init__(self, settings: ServiceSettings) -> None:
        self.context = Context(settings)
        config = uvicorn.Config(
            create_app(self.context),
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            ws="none",
            timeout_keep_alive=30,
            timeout_graceful_shutdown=10,
        )
        super().__init__(config)
        gc.freeze()

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Unlike uvicorn's, does not raise the signal again, so that the caller gets to stop its workers."""
        self.force_exit, self.should_exit = self.should_exit, True
        asyncio.get_running_loop().call_soon_threadsafe(self.context.changes.close)
