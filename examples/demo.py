"""`make demo`: starts the stack, solves a 1025² problem through the SDK, draws it, and stops the stack."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from ugrid_client import Client, gallery

with tempfile.TemporaryDirectory() as data:
    command = [sys.executable, "-m", "ugrid_cli", "serve", "--port", "0", "--data-dir", data]
    settings = {"UGRID_LOG_LEVEL": "warning", "UGRID_REDIS_URL": "", "UGRID_API_KEYS": "", "UGRID_HOST": ""}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | settings) as stack:
        try:
            print("Starting the service. The first start on a machine compiles kernels, for about half a minute.")
            listening, ready = stack.stdout.readline(), stack.stdout.readline()
            if not ready:
                sys.exit("The service did not start.")
            problem = gallery.problem("cat", size=1025)
            with Client(listening.split()[-1]) as client:
                started = time.perf_counter()
                result = client.solve(problem)
                seconds = time.perf_counter() - started
        finally:
            stack.terminate()

for iteration, residual in enumerate(result.residual_history):
    print(f"iteration {iteration}: relative residual {residual:.1e}")
solver_seconds = result.timings.setup_s + result.timings.solve_s
print(f"1025² nodes: {solver_seconds * 1e3:.0f} ms in the solver, {seconds * 1e3:.0f} ms end to end.")
Path("out").mkdir(exist_ok=True)
result.plot(path="out/demo.png")
print("Wrote out/demo.png.")
