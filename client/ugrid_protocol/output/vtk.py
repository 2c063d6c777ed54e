"""Files for ParaView: one solution as .vti, and a run's snapshots as .pvd."""

import base64
import struct
from pathlib import Path
from typing import IO
from xml.sax.saxutils import quoteattr

import numpy as np

from ..arrays import Array
from ..codecs.frames import raw
from ..outcome import Outcome


def write_vti(result: Outcome, file: IO[bytes]) -> None:
    """A grid of cells has cell data, and one of nodes has point data."""
    counts = [n + result.cells for n in result.shape[::-1]]  # of points
    extent, steps = " ".join(f"0 {n - 1}" for n in (*counts, 1)[:3]), (*result.spacing[::-1], result.spacing[-1])[:3]
    name, data = "pressure" if result.permeability else "u", "CellData" if result.cells else "PointData"
    file.write(
        '<?xml version="1.0"?>\n'
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'<ImageData WholeExtent="{extent}" Origin="0 0 0" Spacing="{" ".join(map(repr, steps))}">\n'
        f'<Piece Extent="{extent}"><{data} Scalars="{name}">\n'.encode()
    )

    def write(name: str, kind: str, values: Array, components: int = 1) -> None:
        file.write(
            f'<DataArray type="{kind}" Name="{name}" NumberOfComponents="{components}" format="binary">'.encode()
        )
        body, piece = raw(values), 3 * 2**20
        file.write(base64.b64encode(struct.pack("<Q", len(body)) + body[:1]))  # nine bytes, so that nothing is padded
        file.writelines(base64.b64encode(body[start : start + piece]) for start in range(1, len(body), piece))
        file.write(b"</DataArray>\n")

    write(name, "Float64", result.solution)
    if result.flux_x is not None or (result.permeability and result.face_flux_x is not None):
        parts = [result.centred(axis) for axis in "xyz"[: len(result.shape)]]
        write("velocity" if result.permeability else "flux", "Float64", np.stack([*parts, 0 * parts[0]][:3], -1), 3)
        if result.permeability:
            write("speed", "Float64", np.hypot.reduce(parts, axis=0))
    if result.wall_mask is not None:
        write("wall", "UInt8", result.wall_mask)
    file.write(f"</{data}></Piece>\n</ImageData>\n</VTKFile>\n".encode())


def write_pvd(result: Outcome, path: Path) -> None:
    """It lists one .vti for each time. They go into a folder beside it: for u.pvd, u_snapshots."""
    (folder := path.with_name(f"{path.stem}_snapshots")).mkdir(exist_ok=True)
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<VTKFile type="Collection" version="1.0"><Collection>']
    for index, time in enumerate(result.times or ()):
        with (folder / (name := f"{index:04}.vti")).open("wb") as file:
            write_vti(result.model_copy(update={"solution": result.snapshots[index], "flux_x": None}), file)
        lines.append(f'<DataSet timestep="{time!r}" file={quoteattr(f"{folder.name}/{name}")}/>')
    path.write_text("\n".join([*lines, "</Collection></VTKFile>", ""]), "utf-8")
