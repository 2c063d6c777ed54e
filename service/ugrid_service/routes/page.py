"""The page at /, and the gallery that it offers."""

from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import FileResponse

from ugrid_protocol import InvalidProblem, gallery
from ugrid_protocol.codecs import json_body
from ugrid_protocol.problem import Equation

from ..context import Admitted
from ..refusals import documented

FILES = Path(__file__).parent.parent / "page"
_POLICY = "default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'; base-uri 'none'"

router = APIRouter(tags=["gallery"], responses=documented(404, 422))


@router.get("/", include_in_schema=False)
async def page() -> Response:
    return FileResponse(FILES / "index.html", headers={"Content-Security-Policy": _POLICY})


@router.get("/gallery")
async def list_gallery(caller: Admitted, dimensions: Annotated[int, Query(ge=2, le=3)] = 2) -> list[str]:
    """The names of the gallery's problems."""
    return list(gallery.VOLUMES if dimensions == 3 else gallery.NAMES)


@router.get("/gallery/{name}")
async def get_gallery_problem(
    caller: Admitted,
    name: str,
    equation: Equation = "poisson",
    size: Annotated[
        int | None, Query(ge=9, le=1025, description="257 by default; 64 for a volume, and at most 128.")
    ] = None,
) -> Response:
    """A gallery problem, as a body for `POST /solve`."""
    if name in gallery.VOLUMES and size and size > 128:
        raise InvalidProblem("size", "is over 128, the most for a volume", "Make larger ones with the SDK's gallery.")
    body = await caller.context.compute(lambda: json_body.encode(gallery.problem(name, equation, size)))
    return Response(body, media_type="application/json")
