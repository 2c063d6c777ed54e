"""What the commands that take one scan share."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from .flags import file_options

if TYPE_CHECKING:
    from ugrid_client.files.loaded import Loaded


def read_scan(args: argparse.Namespace, as_labels: bool) -> "Loaded":
    from ugrid_client.files.arrays import read_field, read_file
    from ugrid_client.files.problems import anchor

    options = anchor({"conductivity": args.file}, Path(), **file_options(args))["conductivity"]
    path, options["shape"] = options.pop("file"), args.shape and tuple(args.shape)
    return read_file(path, **options | {"raw": True}) if as_labels else read_field(path, **options)
