"""A program that solves in its own process: settings, threads, forks and the kernel cache."""

import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks.processes import UGRID, clean_environment
from ugrid_cli.main import main
from ugrid_core import InvalidProblem, Poisson, Solver, Stokes, solve
from ugrid_core.native.caching import cache_folder
from ugrid_protocol import gallery

START = """import os, threading
from ugrid_core import solve
from ugrid_protocol import gallery
rock = gallery.problem('rock', size=64)
"""


def run(code, **settings):
    command = [sys.executable, "-c", START + code]
    done = subprocess.run(command, env=clean_environment(**settings), capture_output=True, text=True, timeout=250)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    return done.stdout.strip()


def test_the_settings_for_memory_hold_for_the_command_and_in_python(monkeypatch, capsys):
    monkeypatch.setenv("UGRID_SOLVE_MEMORY", "1MiB")
    monkeypatch.setenv("UGRID_FACTOR_MEMORY", "2MB")
    assert main(["solve", "--local", "--gallery", "rock"]) == 1 and "needs about" in capsys.readouterr().err
    assert (Solver().solve_memory, Solver().factor_memory, Solver(solve_memory=5).solve_memory) == (2**20, 2e6, 5)
    monkeypatch.setenv("UGRID_SOLVE_MEMORY", "lots")
    with pytest.raises(InvalidProblem, match="UGRID_SOLVE_MEMORY"):
        Solver()


@pytest.mark.parametrize("threads", [1, 3])
def test_the_setting_for_threads_holds(threads):
    code = "solve(rock); print(sum(each.name == 'ugrid-helper' for each in threading.enumerate()))"
    assert run(code, threads=threads) == str(threads - 1)


@pytest.mark.parametrize(
    "keys", [{"times": [1]}, {"terminals": np.diag([0, 1, 0, 0, 0, 2, 0])}], ids=["time", "terminals"]
)
def test_blas_keeps_to_one_thread_among_many_solves_and_is_then_as_it_was(keys):
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["internal_api"] == "openblas"}

    problem, during = Poisson(shape=(7, 7), source=1, **keys), set()
    solve(problem)  # which loads all that it needs
    with threadpool_limits(2, "blas"):
        solve(problem, on_iteration=lambda *_: during.update(threads()))
        assert (during, threads()) == ({1}, {2})


@pytest.mark.parametrize("side", [700, 1200])
def test_a_volume_that_is_too_large_ends_in_a_message(side):
    limited = ["sh", "-c", 'ulimit -v 3000000 && exec "$@"', "-", *UGRID, "solve", "--local", "--equation", "poisson"]
    done = subprocess.run([*limited, "--source", "1", "--shape", *[str(side)] * 3], capture_output=True, text=True)
    assert done.returncode == 1 and "coarser grid" in done.stderr and "Traceback" not in done.stderr


def test_a_child_that_is_forked_during_another_threads_solve_can_solve():
    code = """
began, forked = threading.Event(), threading.Event()
wait = lambda *_: (began.set(), forked.wait())
threading.Thread(target=solve, args=(rock,), kwargs={'on_iteration': wait}).start()
began.wait()
if not os.fork():
    os._exit(7 * solve(rock).converged)
print(os.waitstatus_to_exitcode(os.wait()[1]))
forked.set()
"""
    assert run(code) == "7"


def test_a_thread_may_solve_on_after_the_main_one_has_returned():
    code = """
def later():
    threading.main_thread().join()
    print(solve(rock).converged, solve(rock, times=[1]).converged)
threading.Thread(target=later).start()
"""
    assert run(code) == "True True"


@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbc", 50)])
def test_a_kernel_cache_that_a_power_cut_has_damaged_mends_itself(tmp_path, suffix, kept):
    solve(gallery.problem("cat", size=33))
    damaged = [*shutil.copytree(cache_folder(), tmp_path / cache_folder().name).glob(f"*pool__help*.{suffix}")]
    for path in damaged:
        path.write_bytes(path.read_bytes()[:kept])
    assert run("print(solve(gallery.problem('cat', size=513)).converged)", cache_dir=tmp_path, threads=2) == "True"
    assert max(path.stat().st_size for path in damaged) > 50


def test_solves_side_by_side_give_what_they_give_alone():
    rock = gallery.problem("rock", size=48)
    problems = [rock, rock.replace(times=[1]), Stokes(pores=rock.conductivity != 0, outputs=["solution"])]
    problems += [gallery.problem("cat", size=400), gallery.problem("bag", "convection_diffusion", 300)]
    problems.append(Poisson(terminals=np.pad([[1, 0, 2]], 99), source=1))
    alone, solver = [solve(problem).solution for problem in problems], Solver()

    def differences(order):
        own = solver.beside()
        return [np.abs(own.solve(problems[k]).solution - alone[k]).max() / np.abs(alone[k]).max() for k in order]

    with ThreadPoolExecutor(3) as threads:
        orders = [np.random.default_rng(seed).permutation(18) % 6 for seed in range(3)]
        assert np.max([*threads.map(differences, orders)]) < 1e-9
