"""Model files: safetensors with one tensor, `weights`, and text metadata. Reading one runs no code."""

import hashlib
import json
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from ugrid_protocol import ModelInfo, UGridError
from ugrid_protocol.arrays import Array
from ugrid_protocol.errors import printable
from ugrid_protocol.problem import EQUATIONS, MODEL_NAME

from . import media, taps, volume

FORMAT_VERSION = 2
SUFFIX = ".safetensors"
SHAPES = {"ugrid": taps.SHAPE, "ugrid-paper": (6, 4, 3, 3), "ugrid-media": media.SHAPE, "ugrid-volume": volume.SHAPE}
_LARGEST_FILE = 2**20


class BadModelFile(UGridError):
    def __init__(
        self, path: Path, cause: str, fix: str = "Copy it again, or make a new one with `ugrid train`."
    ) -> None:
        super().__init__(f"Model file {printable(str(path), 300)} {cause}. {fix}")


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    architecture: str
    equation: str
    weights: Array
    training: dict[str, Any] = field(default_factory=dict)
    validation: dict[str, Any] = field(default_factory=dict)

    def info(self, default: bool) -> ModelInfo:
        return ModelInfo(
            name=self.name,
            architecture=self.architecture,
            equation=self.equation,
            format_version=FORMAT_VERSION,
            parameters=self.weights.size,
            default=default,
            training=self.training,
            validation=self.validation,
        )


def model_name(path: Path) -> str:
    """The name by which requests pick the model in this file."""
    if path.suffix != SUFFIX or not re.fullmatch(MODEL_NAME, path.stem):
        raise BadModelFile(path, "has an unusable name", f"Use letters, digits, '.', '_' and '-', then {SUFFIX}.")
    return path.stem


def write_tensors(path: Path, tensors: dict[str, Array], metadata: dict[str, str]) -> None:
    """Replaces the file in one step, so that a reader never sees half of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    stamps = {"format_version": str(FORMAT_VERSION), "sha256": _checksum(tensors)}
    partial.write_bytes(save(tensors, metadata | stamps))
    os.replace(partial, path)


def read_tensors(path: Path) -> tuple[dict[str, Array], dict[str, str]]:
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise BadModelFile(path, "is far too large to be a UGrid model")
        with safe_open(path, "numpy") as file:
            metadata = file.metadata() or {}
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except OSError as error:
        raise BadModelFile(path, "cannot be read", "Check the path and its permissions.") from error
    except (SafetensorError, TypeError, ValueError) as error:
        raise BadModelFile(path, "is corrupt, or not a safetensors file") from error
    version = metadata.get("format_version")
    if version is None:
        raise BadModelFile(path, "is not a UGrid model: it has no format version")
    if version not in ("1", "2"):
        raise BadModelFile(path, f"has format version {printable(version)}", "Upgrade ugrid-solver to read it.")
    if metadata.get("sha256") != _checksum(tensors):
        raise BadModelFile(path, "is corrupt: its weights do not match their checksum")
    if version == "1":  # a checkpoint's moments have the weights' shape, and change in the same way
        tensors |= {name: taps.from_format_1(old) for name, old in tensors.items() if old.shape == (3, 2, 10)}
    return tensors, metadata


def _checksum(tensors: dict[str, Array]) -> str:
    return hashlib.sha256(b"".join(tensors[name].tobytes() for name in sorted(tensors))).hexdigest()


def save_model(model: Model, path: Path) -> None:
    metadata = {
        "architecture": model.architecture,
        "equation": model.equation,
        "training": json.dumps(model.training),
        "validation": json.dumps(model.validation),
    }
    write_tensors(path, {"weights": np.ascontiguousarray(model.weights, np.float32)}, metadata)


def load_model(path: Path) -> Model:
    tensors, metadata = read_tensors(path)
    architecture, equation = metadata.get("architecture", ""), metadata.get("equation", "")
    if architecture not in SHAPES or equation not in EQUATIONS:
        raise BadModelFile(path, f"is for '{printable(architecture)}' and '{printable(equation)}', which are unknown")
    weights = tensors.get("weights")
    if weights is None or weights.shape != SHAPES[architecture] or weights.dtype != np.float32:
        raise BadModelFile(path, f"lacks the float32 weights of shape {SHAPES[architecture]} of {architecture}")
    if not np.isfinite(weights).all():
        raise BadModelFile(path, "holds weights that are not finite")
    try:
        training, validation = (dict(json.loads(metadata[key])) for key in ("training", "validation"))
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        raise BadModelFile(path, "has no readable record of its training") from error
    return Model(model_name(path), architecture, equation, weights, training, validation)
