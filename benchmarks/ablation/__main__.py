"""Trains each variant for the same steps on the same donuts, then counts its iterations on the Poisson gallery."""

import argparse
import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor, nn
from tqdm import trange

from ugrid_core import NotConverged, Solver, solve
from ugrid_core.discretise import discretise
from ugrid_core.models import taps
from ugrid_core.models.files import Model
from ugrid_core.models.paper_operators import embed, paper_operators
from ugrid_core.training import Recipe, train
from ugrid_core.training.tasks import PaperTask
from ugrid_core.training.trainer import descend, generated_problems
from ugrid_protocol import Problem, gallery

from ..report import geometric_mean, table
from .rivals import Hsieh, UNet

TASK, TOLERANCE, MOST_ITERATIONS = PaperTask(), 1e-4, 64
Loss = Callable[[nn.Module, list[Problem], int], Tensor]


def tensors(problems: list[Problem]) -> tuple[Any, Tensor, Tensor, Tensor]:
    """The paper's operators, u₀, f and M·b."""
    operators = paper_operators("poisson", [discretise(problem).operator for problem in problems])

    def stacked(values: Callable[[Problem], Any]) -> Tensor:
        return torch.tensor(np.stack([embed(np.broadcast_to(values(p), p.shape)) for p in problems]))

    b = stacked(lambda p: p.boundary_values) * (1 - operators.interior)
    u, f = (stacked(v) * operators.interior for v in (lambda p: p.initial_guess, lambda p: p.rhs * p.spacing[0] ** 2))
    return operators, u + b, f, b


def our_residual_loss(network: nn.Module, problems: list[Problem], unroll: int) -> Tensor:
    return TASK.loss(TASK.factors(network, TASK.batch(problems, "cpu"), unroll), Recipe.power)


def printed_residual_loss(network: nn.Module, problems: list[Problem], unroll: int) -> Tensor:
    operators, u, f, b = tensors(problems)
    for _ in range(unroll):
        u = network(operators, u, f, b)
    return operators.residual(u, f).flatten(1).norm(dim=1).mean()


def legacy_loss(network: nn.Module, problems: list[Problem], unroll: int) -> Tensor:
    """The mean of |u − u*| / |u*|."""
    operators, u, f, b = tensors(problems)
    truth = torch.tensor(np.stack([embed(solve(problem, rtol=1e-10).solution) for problem in problems]))
    for _ in range(unroll):
        u = network(operators, u, f, b)
    return ((u - truth).abs() / truth.abs().clamp(min=1e-6) * operators.interior).sum() / operators.interior.sum()


def fit(name: str, network: nn.Module, loss: Loss, recipe: Recipe, rate: float) -> nn.Module:
    optimiser = torch.optim.Adam(network.parameters(), betas=(0.9, 0.98))
    for step in trange(recipe.steps, desc=name):
        value = loss(network, generated_problems(TASK, recipe, step), recipe.unroll)
        descend(optimiser, value, rate * TASK.rate(step / recipe.steps))
    return network


@torch.no_grad()
def history_of(network: nn.Module, problem: Problem) -> list[float]:
    """Linear iterations run on the residual, so that float32 is no limit; the U-Net can only run on u."""
    operators, u, f, b = tensors([problem])
    r = operators.residual(u, f)
    norms = [r.norm().item()]
    while len(norms) <= MOST_ITERATIONS and TOLERANCE < norms[-1] / norms[0] < 1e6:
        if isinstance(network, UNet):
            r = operators.residual(u := network(operators, u, f, b), f)
        else:
            r = TASK.step(network, operators, r)
        norms.append(r.norm().item())
    return [norm / norms[0] for norm in norms]


def served(solver: Solver, **options: str) -> Callable[[Problem], list[float]]:
    def run(problem: Problem) -> list[float]:
        try:
            return solver.solve(problem, rtol=TOLERANCE, max_iterations=MOST_ITERATIONS, **options).residual_history
        except NotConverged as missed:
            return missed.result.residual_history

    return run


def variants(recipe: Recipe) -> dict[str, Callable[[Problem], list[float]]]:
    torch.manual_seed(recipe.seed)
    rate = recipe.learning_rate
    plans = {
        "paper, residual loss as we train it": (TASK.network("poisson", None), our_residual_loss, rate),
        "paper, residual loss as printed": (TASK.network("poisson", None), printed_residual_loss, rate),
        "paper, legacy loss": (TASK.network("poisson", None), legacy_loss, rate),
        "Hsieh et al.": (Hsieh(TASK.network("poisson", None)), our_residual_loss, rate),
        "nonlinear U-Net": (UNet(), printed_residual_loss, 1e-3),
    }
    networks = {name: fit(name, network, loss, recipe, rate) for name, (network, loss, rate) in plans.items()}
    found = {name: lambda problem, network=network: history_of(network, problem) for name, network in networks.items()}
    solver = Solver()
    with tempfile.TemporaryDirectory() as folder:
        own = Recipe("ugrid", "poisson", recipe.steps, recipe.sizes, recipe.batch)
        solver.models.add(train(own, Path(folder) / "trained.safetensors"))
    for name in ("untrained", "textbook"):
        solver.models.add(Model(name, "ugrid", "poisson", getattr(taps, name)()))
    found |= {f"default, {name}": served(solver, model=name) for name in ("trained", "textbook", "untrained")}
    return found | {
        "paper, shipped": served(solver, method="ugrid-paper"),
        "default, shipped": served(solver),
    }


def cell(histories: dict[str, list[float]]) -> str:
    counts = [len(history) - 1 for history in histories.values() if history[-1] <= TOLERANCE]
    mean = f"{geometric_mean(counts):.1f} ({min(counts)}–{max(counts)})" if counts else "–"
    return f"{len(counts)} of {len(histories)} | {mean}"


def plot(found: dict[str, dict[str, list[float]]], size: int, path: Path) -> None:
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    for axes, case in zip(figure.subplots(1, 3, sharey=True), ("cat", "lettering", "poisson_square"), strict=True):
        for name, histories in found.items():
            axes.semilogy(histories[case], "--" if "shipped" in name else "-", label=name)
        axes.set(title=f"{case.replace('_', ' ')}, {size}²", xlabel="iteration", xlim=(0, 30), ylim=(5e-5, 30))
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("relative residual")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ablation", description=__doc__)
    parser.add_argument("--steps", type=int, default=300)
    parser.add_argument("--size", type=int, default=129, help="for training; testing adds twice this")
    parser.add_argument("--out", type=Path, default=Path("out/ablation"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    started, sizes = time.monotonic(), (args.size, 2 * args.size - 1)
    runs = variants(Recipe("ugrid-paper", steps=args.steps, sizes=(args.size,), unroll=8).complete(False))
    found = {
        size: {
            name: {case: run(gallery.problem(case, size=size)) for case in gallery.NAMES} for name, run in runs.items()
        }
        for size in sizes
    }
    heading = ["variant", *(title for size in sizes for title in (f"{size}²: converged", "iterations"))]
    print(table(heading, ([name, *(cell(found[size][name]) for size in sizes)] for name in runs)))
    (args.out / "histories.json").write_text(json.dumps(found))
    plot(found[args.size], args.size, args.out / "convergence.png")
    print(f"Wrote {args.out} in {time.monotonic() - started:.0f} s.")


main()
