"""The page at /, the gallery that it offers, and the reading of its uploads."""

from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import FileResponse

from ugrid_protocol import InvalidProblem, gallery
from ugrid_protocol.codecs import frames, json_body
from ugrid_protocol.problem import Equation

from ..bodies import read_body
from ..context import Admitted
from ..memory import Reservation
from ..openapi import FRAME_ANSWER, UPLOAD_BODY, UPLOAD_TYPE
from ..refusals import Refused, documented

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


@router.post(
    "/read",
    tags=["files"],
    response_class=Response,
    responses={200: FRAME_ANSWER, **documented(408, 413, 415)},
    openapi_extra={"requestBody": UPLOAD_BODY},
)
async def read(
    caller: Admitted,
    name: Annotated[str, Query(max_length=255, description="The file's name, whose suffix tells its kind.")],
    mask: Annotated[bool, Query(description="Read it as a mask, in which black is true.")] = False,
) -> Response:
    """The values of a TIFF, an npy file or a picture, with its voxel size and its labels or histogram."""
    from ..uploads import read_upload, suffix_of  # which loads the readers, and most services never need them

    request, context = caller.request, caller.context
    if request.headers.get("content-type") != UPLOAD_TYPE or "content-encoding" in request.headers:
        fix = f"Send the file as it is, as {UPLOAD_TYPE}."
        raise Refused(415, "unsupported_media_type", "Content-Type", "is missing or not supported", fix)
    suffix_of(name)
    with Reservation(context.budget) as reservation:
        body = await read_body(request, UPLOAD_TYPE, context.settings.max_body, reservation)
        answer = await context.compute(lambda: b"".join(read_upload(body, name, mask, context.settings, reservation)))
    return Response(answer, media_type=frames.MEDIA_TYPE)
