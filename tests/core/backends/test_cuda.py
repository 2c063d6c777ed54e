"""The GPU path, as far as it can be tested without a GPU; tests marked `gpu` need one."""

import itertools
import logging
import os
import re
import subprocess
import sys
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from benchmarks.problems import flow
from tests.helpers import assert_solves
from ugrid_core import InvalidProblem, Solver
from ugrid_core.backends import select
from ugrid_core.backends.base import DeviceLost, Level
from ugrid_core.backends.check import KernelMismatch, cases, check_backend, exercise
from ugrid_core.backends.reference import TorchBackend, transfer
from ugrid_core.backends.reference.backend import without_tf32
from ugrid_core.backends.reference.connected import Connected
from ugrid_core.backends.reference.iterate import TorchIterate
from ugrid_core.backends.reference.transfer import upload
from ugrid_core.backends.select import checked_or_plain
from ugrid_core.capacity import memory_needed
from ugrid_core.discretise import discretise
from ugrid_core.models.paper import paper_corrector
from ugrid_core.native import memory
from ugrid_protocol import gallery
from ugrid_protocol.problem import EQUATIONS

triton = pytest.importorskip("triton", reason="Triton exists only for Linux")

CASES = ["poisson", "walls", "helmholtz", "convection", "long flow", "fast flow", "pores", "volume"]
CASES += ["prepared", "start-up check"]
AS_OTHERS = ["walls", "helmholtz", "convection", "pores"]  # in the kernels that they reach; --full runs them
DEVICES = ["cpu", pytest.param("cuda:0", marks=pytest.mark.gpu)]


def run_suite(device, *chosen):
    """On the CPU, the kernels run in Triton's interpreter."""
    environment = os.environ | {"TRITON_INTERPRET": str(int(device == "cpu"))}
    command = [sys.executable, Path(__file__).with_name("device_suite.py"), device, *chosen]
    return subprocess.check_output(command, env=environment, text=True)


@pytest.mark.timeout(1800)
@pytest.mark.parametrize("device", DEVICES)
def test_whole_solves_match_the_cpu_back_end(device, full):
    chosen = CASES if full or device != "cpu" else [case for case in CASES if case not in AS_OTHERS]
    printed = run_suite(device, *chosen)
    assert len(printed.splitlines()) == len(chosen)
    assert all(words in printed for words in ("learned cycle,", "with Krylov", "connected"))


@pytest.mark.parametrize("device", DEVICES)
def test_the_line_cycle_runs_on_the_host_beside_a_gpu_back_end(device):
    assert run_suite(device, "lines on the host") == "lines on the host\n"


def run_every_kernel(backend, chosen):
    """Needs no values back from the device."""
    exercise(backend, [case for case in chosen if case.cycle != "line cycle"])


@pytest.fixture
def no_values(monkeypatch):
    """Stands in for all that would come back from the device."""
    monkeypatch.setattr(TorchIterate, "fetch", lambda self, values: [1.0] * len(values))
    monkeypatch.setattr(TorchIterate, "solution", lambda self: np.zeros(self.u.shape))
    monkeypatch.setattr(
        Connected, "with_weights", lambda self, weights, device: partial(self.correct, upload(weights, device))
    )


def launches(monkeypatch, chosen):
    """What Triton's own launcher would compile, for each launch that these cases make."""
    from triton.backends.compiler import GPUTarget
    from triton.compiler import make_backend
    from triton.runtime.jit import JITFunction, create_function_from_signature

    from ugrid_core.backends.cuda import TritonBackend

    target, seen = make_backend(GPUTarget("cuda", 80, 32)), {}

    def record(self, *args, grid, warmup, **options):
        bound, kinds, _ = create_function_from_signature(self.signature, self.params, target)(*args, **options)
        signature = {name: kind for name, (kind, _) in zip(bound, kinds, strict=True)}
        constants = {name: bound[name] for name in bound if signature[name] == "constexpr"}
        seen[self.fn.__qualname__, str(kinds)] = self, signature, constants, options

    monkeypatch.setattr(JITFunction, "run", record)
    run_every_kernel(TritonBackend("meta"), chosen)
    return seen


@pytest.mark.parametrize("capability", [75, 80, 90])
def test_every_kernel_compiles(monkeypatch, no_values, capability, full):
    if capability != 80 and not full:
        pytest.skip("--full runs it")
    from triton.backends.compiler import GPUTarget
    from triton.compiler import ASTSource

    from ugrid_core.backends import cuda

    seen = launches(monkeypatch, cases())
    sources = "".join(path.read_text() for path in Path(cuda.__file__).parent.glob("*.py"))
    assert {name for name, _ in seen} == set(re.findall(r"@kernel\ndef (\w+)", sources))
    for kernel, signature, constants, options in seen.values():
        compiled = triton.compile(ASTSource(kernel, signature, constants), GPUTarget("cuda", capability, 32), options)
        assert compiled.asm["cubin"].startswith(b"\x7fELF") and f"sm_{capability}" in compiled.asm["ptx"]


def test_a_new_shape_compiles_nothing(monkeypatch, no_values):
    warmed_up = launches(monkeypatch, cases()).keys()
    for shapes in (((3, 3), (3, 3, 3)), ((18, 34), (16, 16, 32)), ((130, 67), (30, 9, 41))):
        assert launches(monkeypatch, cases(*shapes)).keys() <= warmed_up


def test_the_start_up_check_runs_every_kernel_as_several_programs(monkeypatch, no_values):
    from triton.runtime.jit import JITFunction

    from ugrid_core.backends.cuda import TritonBackend

    programs = {}
    monkeypatch.setattr(
        JITFunction, "run", lambda self, *_, grid, **__: programs.setdefault(self, []).append(np.prod(grid))
    )
    run_every_kernel(TritonBackend("meta"), cases())
    assert len(programs) > 12 and all(max(counts) > 1 for counts in programs.values())


class Operations(TorchDispatchMode):
    """Lists torch's operations that would run on the device: copies too, but not views or bare allocations."""

    def __init__(self):
        super().__init__()
        self.seen = []

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        if not (function.is_view or "empty" in function.__name__):
            self.seen.append(function.__name__)
        return function(*args, **(kwargs or {}))


def test_a_four_iteration_solve_stays_within_its_launches_and_waits(monkeypatch):
    """The norms that the torch back end finds are replayed to Triton's, on a device that holds no values."""
    from triton.runtime.jit import JITFunction

    from ugrid_core.backends.cuda import TritonBackend

    problem, answers, fetch = gallery.problem("poisson_square", size=1025), [], TorchIterate.fetch
    monkeypatch.setattr(TorchIterate, "fetch", lambda self, values: answers.append(fetch(self, values)) or answers[-1])
    expected, replay = Solver(backend="torch").solve(problem), iter(answers)
    monkeypatch.setattr(TorchIterate, "fetch", lambda self, values: [*next(replay), 0.0][: len(values)])
    monkeypatch.setattr(TorchIterate, "solution", lambda self: expected.solution)
    solver, operations = Solver(backend=TritonBackend("meta")), Operations()
    monkeypatch.setattr(JITFunction, "run", lambda self, *_, **__: operations.seen.append(self.fn.__name__))
    with operations:
        assert solver.solve(problem).iterations == 4
    print(len(operations.seen), "launches and", len(answers) + 1, "waits")
    assert 50 < len(operations.seen) <= 100, operations.seen
    assert len(answers) + 1 <= 7  # the solution itself is the last


def test_no_launch_has_more_blocks_along_y_than_cuda_takes():
    from ugrid_core.backends.cuda.smoothers import _tiles

    assert _tiles(Level(0, (40, 2_200_000), None)) == (2 * 68_750,)


def test_the_host_keeps_within_its_estimate_and_stages_only_pieces(monkeypatch, no_values):
    """A two-phase scan, with pieces as small beside it as the real ones are beside one of 512³."""
    from triton.runtime.jit import JITFunction

    from ugrid_core.backends.cuda import TritonBackend

    sizes, staged, problem = [], transfer._staged, gallery.problem("composite", size=256)
    monkeypatch.setattr(JITFunction, "run", lambda *_, **__: None)
    monkeypatch.setattr(transfer, "PIECE_BYTES", 2**22)
    monkeypatch.setattr(transfer, "_staged", lambda values, to: sizes.append(values.nbytes) or staged(values, to))
    monkeypatch.setattr(TorchIterate, "solution", lambda self: np.ones(self.u.shape))
    monkeypatch.setattr(Connected, "solve", lambda self, weights, depth, r: r)
    solver = Solver(backend=TritonBackend("meta"))
    solver.attempt(gallery.problem("composite", size=20, max_iterations=1))
    memory.release()
    tracemalloc.start()
    try:
        assert solver.attempt(problem.replace(max_iterations=1)).iterations == 1
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.3 * memory_needed(problem) < peak < memory_needed(problem) and max(sizes) == 2**22


def test_fields_that_go_in_pieces_arrive_whole(monkeypatch):
    from ugrid_core.backends.cuda.iterate import TritonIterate

    monkeypatch.setattr(transfer, "PIECE_BYTES", 1000)
    for case in cases((9, 12), (5, 6, 7)):
        system, guess = discretise(case.problem), np.float32(2)
        iterate, definition = (kind(system, torch.device("cpu")) for kind in (TritonIterate, TorchIterate))
        operator, (fields, layout, _) = system.operator, iterate.equation
        terms = (*operator.conductance, *operator.carried, operator.whole_sink(), system.whole_source())
        for term, (start, varies) in zip(terms, layout.tolist(), strict=True):
            dense = term.dense(operator.kind.shape).ravel()[: None if varies else 1]
            assert varies == term.varies and np.array_equal(fields[start:][: len(dense)], dense, equal_nan=True)
        for each in (iterate, definition):
            each.start(np.full(operator.kind.shape[::-1], guess).T)
        assert torch.equal(iterate.u, definition.u)


def test_torchs_default_device_has_no_say():
    from ugrid_core import autograd

    problem, source = gallery.problem("cat", size=33), torch.ones(9, 9, requires_grad=True)
    with torch.device("meta"):
        for backend, method in itertools.product(("numba", "torch"), ("auto", "ugrid-paper")):
            assert_solves(problem, Solver(backend=backend).solve(problem, method=method))
        assert Solver(backend="torch").permeability(np.eye(9) == 0, periodic=True).percolates
        autograd.solve("poisson", source=source).sum().backward()
    assert source.grad[4, 4] > 0


def test_the_check_notices_a_wrong_stokes_operator():
    class Wrong(TorchBackend):
        def stokes(self, system):
            return super().stokes(system._replace(spacing=tuple(1.01 * h for h in system.spacing)))

    with pytest.raises(KernelMismatch, match="Stokes"):
        check_backend(Wrong())


def test_no_large_dense_matrix_is_inverted_on_the_device(monkeypatch):
    sizes, invert = [], torch.linalg.inv_ex
    monkeypatch.setattr(torch.linalg, "inv_ex", lambda matrix: sizes.append(len(matrix)) or invert(matrix))
    for k2 in (0, 3e-3):
        Solver(backend="torch").solve(gallery.problem("cat", "helmholtz", 515).replace(k2=k2, spacing=1))
    assert 0 < max(sizes) <= 512


def test_tf32_is_off_during_a_solve_and_restored_after():
    before = torch.backends.cudnn.conv.fp32_precision
    with without_tf32():
        assert torch.backends.cudnn.conv.fp32_precision == torch.backends.cuda.matmul.fp32_precision == "ieee"
    assert torch.backends.cudnn.conv.fp32_precision == before != "ieee"


def test_triton_is_the_version_that_the_images_pin():
    pinned = re.findall(r"^triton==([\w.]+)", Path("constraints.txt").read_text(), re.MULTILINE)
    assert pinned == [triton.__version__]


class OneDevice(TorchFunctionMode):
    """Fails on any operation that mixes devices; meta tensors alone let some pass."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        flat = itertools.chain.from_iterable(a if isinstance(a, list | tuple) else [a] for a in args)
        devices = {a.device.type for a in flat if isinstance(a, torch.Tensor)}
        assert len(devices) <= 1 or function.__name__ in ("to", "_has_compatible_shallow_copy_type"), function
        return function(*args, **(kwargs or {}))


def test_torch_path_keeps_every_tensor_on_the_device(no_values):
    """Meta tensors hold no values, so any hidden copy to the host would also fail here."""
    backend = TorchBackend("meta")
    with OneDevice():
        exercise(backend, cases((9, 12), (5, 6, 7)))
        for equation in EQUATIONS:
            problem = gallery.problem("cat", equation, (20, 40), method="ugrid-paper")
            iterate = backend.load(system := discretise(problem))
            iterate.prepare("float32", 1)
            iterate.start(0.0)
            iterate.measure()
            correct = paper_corrector(backend, iterate.finest(True), system, Solver().models.choose(problem))
            assert correct(iterate.r).device.type == "meta"
        with pytest.raises(AssertionError):
            iterate.r + torch.ones(())


@pytest.mark.parametrize("device", DEVICES)
def test_torch_back_end_solves_like_the_kernels(device):
    solver = Solver(backend=TorchBackend(device))
    problems = [gallery.problem("bag", equation, (70, 101)) for equation in EQUATIONS]
    for problem in (*problems, flow(40, "rotating", 30, "upwind"), flow(70, "uniform", 9, "central")):
        assert_solves(problem, result := solver.solve(problem))
        assert result.attempts == Solver().solve(problem).attempts


@pytest.mark.gpu
def test_a_gpu_worker_passes_its_self_check():
    solver = Solver("cuda")
    assert solver.backend.name == "triton"
    check_backend(solver.backend)
    problem = gallery.problem("cat", size=257, method="ugrid-paper", rtol=1e-4)
    assert solver.solve(problem).device == "cuda:0"


def test_kernels_that_cannot_run_fall_back_to_torch_with_the_reason(caplog):
    from ugrid_core.backends.cuda import TritonBackend

    with caplog.at_level(logging.WARNING):
        assert checked_or_plain(TritonBackend, "cpu").name == "torch"  # compiled kernels cannot take CPU tensors
    assert "fused kernels failed" in caplog.text


def test_asking_for_a_missing_gpu_is_an_error():
    with pytest.raises(InvalidProblem, match=r"device: cuda:64 was asked for, but torch sees \d+ GPU"):
        Solver("cuda:64")


def test_a_card_that_torch_has_no_code_for(monkeypatch, caplog):
    def no_code(*_, **__):
        raise RuntimeError("CUDA error: no kernel image is available for execution on the device")

    monkeypatch.setattr(select, "gpu_count", lambda: 1)
    monkeypatch.setattr(torch, "ones", no_code)
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda _: "Tesla V100")
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: (7, 0))
    assert Solver("auto").backend.device == "cpu" and "(Tesla V100) is sm_70" in caplog.text
    with pytest.raises(InvalidProblem, match="is sm_70"):
        Solver("cuda")


def test_a_check_that_breaks_the_context_asks_for_a_new_start(monkeypatch):
    from ugrid_core.backends.cuda import TritonBackend

    monkeypatch.setattr(TorchBackend, "responds", lambda self: False)
    with pytest.raises(DeviceLost, match="Start again"):
        checked_or_plain(TritonBackend, "cpu")


class Faulty(TorchBackend):
    fault, alive = None, True

    def coarsen(self, fine, upwinded):
        fault, self.fault = self.fault, None
        if fault:
            raise fault
        return super().coarsen(fine, upwinded)

    def responds(self):
        return self.alive and super().responds()


def test_out_of_device_memory_fails_that_solve_alone():
    solver, problem = Solver(backend=Faulty(), cache_bytes=2**26), gallery.problem("cat", size=33)
    solver.solve(gallery.problem("star", size=33))
    solver.backend.fault = torch.OutOfMemoryError("CUDA out of memory")
    with pytest.raises(MemoryError):
        solver.solve(problem)
    assert solver.cache.nbytes == 0
    assert_solves(problem, solver.solve(problem))


def test_a_broken_context_is_told_from_an_ordinary_error():
    solver, problem = Solver(backend=Faulty()), gallery.problem("cat", size=33)
    for solver.backend.alive, expected in ((True, RuntimeError), (False, DeviceLost)):
        solver.backend.fault = RuntimeError("CUDA error: an illegal memory access was encountered")
        with pytest.raises(expected):
            solver.solve(problem)
