"""Model files, the registry and training."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import save_file

from ugrid_cli.main import main
from ugrid_core import InvalidProblem, Solver
from ugrid_core.models import taps
from ugrid_core.models.files import BadModelFile, Model, load_model, save_model, write_tensors
from ugrid_core.models.registry import SHIPPED, Registry
from ugrid_core.training import Recipe, train
from ugrid_protocol import gallery
from ugrid_protocol.codecs import json_body

GOOD = SHIPPED / "ugrid-poisson.safetensors"
ABOUT = {"architecture": "ugrid", "equation": "poisson", "training": "{}", "validation": "{}"}


def test_shipped_models_record_how_they_were_made():
    infos = Registry().infos()
    assert len({(info.architecture, info.equation) for info in infos}) == 8
    for info in infos:
        assert info.format_version == 2 and info.training["command"].startswith("ugrid train")
        assert info.training["equation"] == info.equation
        assert info.validation["held_out"] and 0 < info.validation["residual_factor"] < 1


def test_a_model_of_format_1_solves_as_it_did(tmp_path):
    shutil.copy(Path(__file__).with_name("model_format_1.safetensors"), tmp_path)
    result = Solver(model_dir=tmp_path).solve(
        gallery.problem("cat"), model="model_format_1", boundary_values=0.0, rhs=1.0
    )
    assert result.residual_history[:4] == pytest.approx([1, 0.217, 7.7e-3, 1.93e-4], rel=0.02)
    # The fourth step is longer than it was, so these lie below the 3.9e-6, 7e-8 and 1.34e-9 that the model gave.
    assert result.residual_history[4:] == pytest.approx([2.03e-6, 5.89e-8, 1.13e-9], rel=0.02)


DAMAGE = {
    "corrupt, or not": lambda path: path.write_bytes(GOOD.read_bytes()[:-9]),
    "checksum": lambda path: path.write_bytes(GOOD.read_bytes()[:-4] + bytes(4)),
    "not a safetensors": lambda path: path.write_bytes(pickle.dumps({"weights": taps.untrained()})),
    "no format version": lambda path: save_file({"weights": taps.untrained()}, path),
    "format version 3": lambda path: save_file({"weights": taps.untrained()}, path, ABOUT | {"format_version": "3"}),
    "shape": lambda path: write_tensors(path, {"weights": taps.untrained()}, ABOUT | {"architecture": "ugrid-paper"}),
    "unknown": lambda path: write_tensors(path, {"weights": taps.untrained()}, ABOUT | {"equation": "wave"}),
    "not finite": lambda path: write_tensors(path, {"weights": taps.untrained() * np.nan}, ABOUT),
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_a_bad_file_is_refused_by_name_and_spoils_no_other(tmp_path, cause):
    DAMAGE[cause](tmp_path / "bad.safetensors")
    shutil.copy(GOOD, tmp_path / "good.safetensors")
    solver, problem = Solver(model_dir=tmp_path), gallery.problem("cat", size=33)
    with pytest.raises(InvalidProblem, match=f"model: Model file bad.safetensors .*{cause}"):
        solver.solve(problem, model="bad")
    assert solver.solve(problem, model="good").model == "good"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": "nope"}, "no model is called 'nope'"),
        ({"model": "ugrid-helmholtz"}, "is for method ugrid on helmholtz"),
        ({"model": "ugrid-paper-poisson"}, "is for method ugrid-paper"),
        ({"model": "ugrid-poisson", "method": "direct"}, "uses no model"),
    ],
)
def test_a_model_must_suit_the_problem(options, cause):
    with pytest.raises(InvalidProblem, match=cause):
        Solver().solve(gallery.problem("cat", size=33), **options)


def test_a_file_cannot_replace_a_shipped_model(tmp_path):
    save_model(Model("x", "ugrid", "poisson", taps.untrained()), tmp_path / GOOD.name)
    registry = Registry(tmp_path)
    assert "Rename it" in registry.refused[GOOD.stem]
    assert np.array_equal(registry.default("ugrid", "poisson").weights, load_model(GOOD).weights)


@pytest.mark.parametrize("architecture", ["ugrid", "ugrid-paper"])
def test_training_learns_and_resumes_to_the_same_weights(tmp_path, architecture):
    recipe = Recipe(architecture, "convection_diffusion", steps=14, sizes=(33,), batch=2, unroll=3, seed=5)
    whole = train(recipe, tmp_path / "whole.safetensors", progress=False)
    assert whole.validation["residual_factor"] < 0.9 * whole.validation["residual_factor_before"]

    def interrupt(step):
        if step == 6:
            raise KeyboardInterrupt

    output = tmp_path / "parts.safetensors"
    with pytest.raises(KeyboardInterrupt):
        train(recipe, output, progress=False, on_step=interrupt)
    with pytest.raises(BadModelFile, match="another run"):
        train(Recipe(architecture, "poisson", sizes=(33,), batch=1), output, resume=True, progress=False)
    steps = []
    train(recipe, output, resume=True, progress=False, on_step=steps.append)
    assert steps[0] > 0 and np.array_equal(load_model(output).weights, whole.weights)
    assert {path.suffix for path in tmp_path.iterdir()} == {".safetensors"}


@pytest.mark.parametrize("architecture", ["ugrid", "ugrid-paper"])
def test_fine_tuning_on_a_folder_gives_a_model_that_a_solver_serves(tmp_path, capsys, architecture):
    for size in range(30, 36):
        problem = gallery.problem("lock", "helmholtz", (size, 40))
        (tmp_path / f"{size}.json").write_text(json_body.encode(problem))
    output = tmp_path / "models" / "mine.safetensors"
    assert (
        main(
            [
                "train",
                "--data",
                str(tmp_path),
                "--architecture",
                architecture,
                "--steps",
                "4",
                "-o",
                str(output),
            ]
        )
        == 0
    )
    assert "4/4" in capsys.readouterr().err
    solver, model = Solver(model_dir=output.parent), load_model(output)
    assert model.training["started_from"]["name"] == f"{architecture}-helmholtz"
    assert not np.array_equal(model.weights, solver.models.default(architecture, "helmholtz").weights)
    assert solver.solve(problem, model="mine", method=architecture).model == "mine"

    (tmp_path / "odd.json").write_text(json.dumps({"equation": "poisson", "shape": [9, 9]}))
    assert main(["train", "--data", str(tmp_path), "-o", str(output)]) == 2
    assert "holds poisson problems" in capsys.readouterr().err
