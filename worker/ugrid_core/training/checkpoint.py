"""The state of an unfinished run. Data depend only on the seed and the step, so resuming changes nothing."""

import json
from dataclasses import asdict
from pathlib import Path

import torch
from torch.optim import Adam

from ..models.files import BadModelFile, read_tensors, write_tensors
from .recipe import Recipe

_MOMENTS = ("exp_avg", "exp_avg_sq", "step")


def checkpoint_path(output: Path) -> Path:
    return output.with_suffix(".checkpoint")


def _identity(recipe: Recipe, data: str) -> str:
    keys = {key: value for key, value in asdict(recipe).items() if key != "outlines" or value}  # as older files have it
    return json.dumps(keys | {"data": data}, sort_keys=True)


def save_checkpoint(path: Path, recipe: Recipe, data: str, optimiser: Adam, done: int, seconds: float) -> None:
    (weights,) = optimiser.param_groups[0]["params"]
    state = {"weights": weights} | optimiser.state[weights]
    tensors = {key: value.detach().cpu().numpy() for key, value in state.items()}
    write_tensors(path, tensors, {"recipe": _identity(recipe, data), "done": str(done), "seconds": str(seconds)})


def load_checkpoint(path: Path, recipe: Recipe, data: str, optimiser: Adam) -> tuple[int, float]:
    """Restores the weights and the optimiser. Returns the steps done and the seconds they took."""
    tensors, metadata = read_tensors(path)
    if metadata.get("recipe") != _identity(recipe, data):
        raise BadModelFile(
            path,
            f"belongs to another run, {metadata.get('recipe')}",
            "Repeat its options, or leave out --resume.",
        )
    (weights,) = optimiser.param_groups[0]["params"]
    weights.data.copy_(torch.tensor(tensors["weights"]))
    if "step" in tensors:
        moments = {key: torch.tensor(tensors[key]) for key in _MOMENTS}
        optimiser.load_state_dict(optimiser.state_dict() | {"state": {0: moments}})
    return int(metadata["done"]), float(metadata["seconds"])
