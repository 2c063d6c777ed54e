"""The state of the service."""

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from ugrid_protocol import ModelInfo, WorkerInfo

from ..context import Admitted
from ..refusals import busy, documented

router = APIRouter(tags=["service"], responses=documented())


@router.get("/models")
async def list_models(caller: Admitted) -> list[ModelInfo]:
    """The models that the live workers hold."""
    workers = await caller.context.io(caller.store.workers)
    return list({model.name: model for worker in workers for model in worker.models}.values())


@router.get("/workers")
async def list_workers(caller: Admitted) -> list[WorkerInfo]:
    """The workers that are alive."""
    return [worker.info for worker in await caller.context.io(caller.store.workers)]


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(caller: Admitted) -> Response:
    """Prometheus metrics."""
    return Response(await caller.context.io(caller.context.metrics.render), media_type=CONTENT_TYPE_LATEST)


@router.get("/health/live")
async def live() -> dict[str, str]:
    """The process answers. Needs no key."""
    return {"status": "alive"}


@router.get("/health/ready")
async def ready(request: Request) -> dict[str, str]:
    """A job could be stored, and a warmed-up worker could take it. Needs no key."""
    context = request.app.state.context
    workers = await context.io(context.store.workers)
    await context.shelf.probe()
    if not any(worker.info.state != "starting" and not worker.info.trouble for worker in workers):
        causes = [worker.info.trouble or "The workers are still warming up" for worker in workers]
        raise busy(503, "no_worker", causes[0] if causes else "No worker is alive")
    return {"status": "ready"}
