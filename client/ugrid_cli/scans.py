"""What the commands that take one scan share: reading it, its voxel's size, and which labels are meant."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ugrid_protocol import InvalidProblem, Result
from ugrid_protocol.arrays import Mask
from ugrid_protocol.errors import printable
from ugrid_protocol.materials import as_labels, span_of

from .flags import add_file_arguments, file_options, spacing_of
from .running import check_figure
from .summary import say

if TYPE_CHECKING:
    from ugrid_client.files.loaded import Loaded


def add_scan_arguments(parser: argparse.ArgumentParser) -> None:
    about = "their labels, ranges like 0-114 or colours; after --threshold, dark or bright"
    parser.add_argument("--pores", action="append", metavar="LABEL,…", help=about)
    about = "draw the histogram, and a slice with what counts as pores or conducts"
    parser.add_argument("--check", type=Path, metavar="PNG", help=about)
    add_file_arguments(parser)


class Scan:
    """`walls` are its cells with no data, if those are to be walls."""

    def __init__(self, args: argparse.Namespace, has_labels: bool) -> None:
        from ugrid_client.files.arrays import read_field, read_file
        from ugrid_client.files.maps import FROM_FILE, spacing_in, take_out_no_data
        from ugrid_client.files.problems import anchor

        for figure in filter(None, (args.check, args.plot)):
            check_figure(figure)
        options = anchor({"conductivity": args.file}, Path(), **file_options(args))["conductivity"]
        path, options["shape"] = options.pop("file"), args.shape and tuple(args.shape)
        self.args, self.name = args, printable(Path(path).name)
        self.loaded: Loaded = read_file(path, **options | {"raw": True}) if has_labels else read_field(path, **options)
        self.walls = take_out_no_data(self.loaded) if args.no_data else None
        given = spacing_of(args)
        is_from_file = given is None or given == FROM_FILE
        self.spacing = spacing_in([self.loaded]) if given == FROM_FILE else given or self.loaded.spacing
        self.unit = self.loaded.unit if is_from_file else None

    def materials(self, key: str, given: dict[str, float]) -> dict[Any, float]:
        """With labels in place of their names."""
        from ugrid_client.files.labels import label_called, require_some
        from ugrid_client.files.maps import explaining_no_data

        materials = {label_called(key, name, self.loaded): kappa for name, kappa in given.items()}
        with explaining_no_data({self.name: self.loaded}):
            try:
                self.loaded.values = as_labels(self.loaded.values)
            except InvalidProblem as error:
                raise InvalidProblem(self.name, error.cause, "Segment it, with --threshold.") from None
        try:
            conducting = [span_of(name, kappa) for name, kappa in materials.items() if kappa]
        except InvalidProblem as error:
            raise InvalidProblem(key, error.cause, "Name labels like 0, or ranges like 85-170.") from None
        if conducting:
            require_some(key, conducting, self.loaded)
        return materials

    def pores(self) -> Mask:
        from ugrid_client.files.labels import listed, looks_grey

        loaded = self.loaded
        is_true_white = loaded.is_picture and not loaded.white_is_zero  # whereas in a mask, black is true
        if not self.args.pores and loaded.values.dtype == np.bool_ and not is_true_white:
            return loaded.values
        if not self.args.pores:
            self.draw_check(None)
            more = " Give a range such as 0-114, or --threshold otsu." * looks_grey(loaded.values)
            more += " Black is 0." * is_true_white
            cause = "is missing, and the file does not say which values are pores"
            raise InvalidProblem("--pores", cause, listed(loaded) + more)
        return self.holding(self.pores_as_materials())

    def pores_as_materials(self) -> dict[Any, float]:
        return self.materials("--pores", {name: 1.0 for text in self.args.pores for name in text.split(",")})

    def holding(self, materials: dict[Any, float]) -> Mask:
        """Where any of them conducts."""
        found = np.zeros(self.loaded.values.shape, bool)
        for name in (name for name, kappa in materials.items() if kappa):
            found |= span_of(name, 1).holds(self.loaded.values)
        return found if self.walls is None else found & ~self.walls

    def draw_check(self, chosen: Mask | None) -> None:
        if self.args.check:
            from .check import draw_check

            draw_check(self.loaded, chosen, self.args.check)
            say(f"Wrote {self.args.check}.")

    def write(self, result: Result, kind: Literal["summary", "solution"]) -> None:
        """The files that the flags ask for. `kind` is that of the figure."""
        for output in self.args.output:
            result.save(output, self.loaded.place)
        if self.args.plot:
            result.plot(kind, self.args.plot)
        if written := [*self.args.output, *filter(None, [self.args.plot])]:
            say(f"Wrote {', '.join(map(str, written))}.")
