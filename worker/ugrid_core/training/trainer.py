"""The training loop."""

import time
from collections.abc import Callable
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn
from tqdm import tqdm

from ugrid_protocol import InvalidProblem, Problem
from ugrid_protocol.arrays import Array

from ..models.files import Model, model_name, save_model
from ..models.paper_operators import OPERATORS
from .checkpoint import checkpoint_path, load_checkpoint, save_checkpoint
from .connected import MediaTask, VolumeTask
from .recipe import Recipe
from .tasks import Batch, DefaultTask, OutlineTask, PaperTask, Task

TASKS: dict[str, Task] = {
    "ugrid": DefaultTask(),
    "ugrid-volume": VolumeTask(),
    "ugrid-media": MediaTask(),
    "ugrid-paper": PaperTask(),
}
CHECKPOINT_SECONDS = 10.0
_TRAINING, _VALIDATION = 0, 1


def train(
    recipe: Recipe,
    output: Path,
    *,
    init: Model | None = None,
    problems: list[Problem] | None = None,
    resume: bool = False,
    device: str = "cpu",
    command: str = "",
    progress: bool = True,
    on_step: Callable[[int], None] | None = None,
) -> Model:
    """Trains, validates and writes a model. With `problems` it trains on those instead of generated ones."""
    name, task = (
        model_name(output),
        OutlineTask() if recipe.outlines and recipe.architecture == "ugrid" else TASKS[recipe.architecture],
    )
    recipe = recipe.complete(fine_tuning=init is not None)
    network = task.network(recipe.equation, _starting_weights(recipe, init)).to(device)
    batch_at, held_out, data = _data(task, recipe, problems, device)
    before = _validate(task, network, held_out, recipe.unroll)

    optimiser = torch.optim.Adam(network.parameters(), betas=(0.9, 0.98))
    checkpoint = checkpoint_path(output)
    done, earlier = load_checkpoint(checkpoint, recipe, data, optimiser) if resume else (0, 0.0)
    saved = started = time.monotonic()
    with tqdm(total=recipe.steps, initial=done, desc=name, unit="step", disable=not progress) as bar:
        for step in range(done, recipe.steps):
            factors = task.factors(network, batch_at(step), recipe.unroll)
            descend(optimiser, task.loss(factors, recipe.power), recipe.learning_rate * task.rate(step / recipe.steps))
            if step == done or time.monotonic() - saved > CHECKPOINT_SECONDS:
                saved = time.monotonic()
                save_checkpoint(checkpoint, recipe, data, optimiser, step + 1, earlier + saved - started)
            bar.set_postfix_str(f"residual × {factors.log().mean().exp().item():.3f} an iteration", refresh=False)
            bar.update()
            if on_step:
                on_step(step)

    training = asdict(recipe) | {
        "command": command,
        "data": data,
        "loss": task.objective,
        "optimiser": f"Adam, gradient norm clipped to 1, {task.schedule}",
        "seconds": round(earlier + time.monotonic() - started),
        "started_from": init and {"name": init.name, "training": init.training},
    }
    validation = {
        "problems": sum(len(batch.residual) for batch in held_out),
        "held_out": problems is None or len(problems) > 4,
        "residual_factor_before": before,
        "residual_factor": _validate(task, network, held_out, recipe.unroll),
    }
    weights = cast(Tensor, network.weights).detach().cpu().numpy()
    model = Model(name, recipe.architecture, recipe.equation, weights, training, validation)
    save_model(model, output)
    checkpoint.unlink(missing_ok=True)
    return model


def descend(optimiser: torch.optim.Optimizer, loss: Tensor, learning_rate: float) -> None:
    """One step of the optimiser; a batch on which the iteration overflowed is skipped."""
    group = optimiser.param_groups[0]
    group["lr"] = learning_rate
    optimiser.zero_grad()
    loss.backward()
    if nn.utils.clip_grad_norm_(group["params"], 1.0).isfinite():
        optimiser.step()


def generated_problems(task: Task, recipe: Recipe, index: int, stream: int = _TRAINING) -> list[Problem]:
    """Batch number `index`. It depends on nothing but the arguments."""
    rng = np.random.default_rng([recipe.seed, stream, index])
    size = recipe.sizes[index % len(recipe.sizes)]
    return [task.generate(rng, recipe, size) for _ in range(recipe.batch)]


def _data(
    task: Task, recipe: Recipe, problems: list[Problem] | None, device: str
) -> tuple[Callable[[int], Batch], list[Batch], str]:
    """The batch for each step, the batches for validation, and a description."""
    if problems is None:

        def generated(index: int, stream: int = _TRAINING) -> Batch:
            return task.batch(generated_problems(task, recipe, index, stream), device)

        held_out = [generated(index, _VALIDATION) for index in range(8)]
        pooled, pool = cache(generated), task.pool
        return (lambda step: pooled(step % pool)) if pool else generated, held_out, task.data

    if not problems:
        raise InvalidProblem("data", "holds no problem", "Put JSON, TOML or npz problem files there.")
    if other := {problem.equation for problem in problems} - {recipe.equation}:
        raise InvalidProblem("data", f"holds {other.pop()} problems, not {recipe.equation}", "Keep to one equation.")
    kept = problems[4::5]
    used = [problem for index, problem in enumerate(problems) if index % 5 != 4]

    def own(step: int) -> Batch:
        return task.batch([used[np.random.default_rng([recipe.seed, step]).integers(len(used))]], device)

    held_out = [task.batch([problem], device) for problem in (kept or used)[:8]]
    return own, held_out, f"{len(used)} problem files, one a step"


def _starting_weights(recipe: Recipe, init: Model | None) -> Array | None:
    if init is None:
        return None
    if init.architecture != recipe.architecture:
        raise InvalidProblem("init", f"is a {init.architecture} model", f"Pass --architecture {init.architecture}.")
    weights = init.weights.copy()
    if recipe.architecture == "ugrid-paper":  # the paper writes its equations with different signs
        weights[0, 0] *= OPERATORS[init.equation].sign * OPERATORS[recipe.equation].sign
    return weights


@torch.no_grad()
def _validate(task: Task, network: nn.Module, batches: list[Batch], unroll: int) -> float:
    """The geometric mean of the factor by which an iteration multiplies the residual."""
    return round(torch.cat([task.factors(network, b, unroll) for b in batches], 1).log().mean().exp().item(), 4)
