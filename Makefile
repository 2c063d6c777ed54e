PYTHON ?= python3
VENV := .venv
RUN := $(VENV)/bin
INSTALL := $(RUN)/python -m pip install --quiet --no-compile --constraint constraints.txt
SLOW := deploy docs cli/test_commands.py core/backends/test_cuda.py \
	$(patsubst %,core/test_%.py,autograd first_solve in_process modes paper sweep torch_interplay) \
	$(patsubst %,service/test_%.py,arrays faults limits outages page page_scans queue wrong_answers)

# Modules are compiled as they are first imported, which is much quicker than compiling all of torch.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick lint bench images peers

# Starts the stack, solves a 1025² problem through the SDK, and writes out/demo.png.
demo: $(VENV)/.server
	$(RUN)/python examples/demo.py

test: $(VENV)/.dev
	$(RUN)/python -m pytest -n 3 --dist loadfile --no-loadscope-reorder $(ARGS)

# About two minutes: leaves out the browser, installs, gradients, Triton, the sweep, the manual and the service's long tests.
quick: $(VENV)/.dev
	$(MAKE) test ARGS="$(addprefix --ignore=tests/,$(SLOW)) $(ARGS)"

lint: $(VENV)/.dev
	$(RUN)/ruff check .
	$(RUN)/ruff format --check .
	$(RUN)/mypy
	$(RUN)/lint-imports

bench: $(VENV)/.dev
	$(RUN)/python -m benchmarks $(ARGS)

# Builds the API and CPU worker images with no Docker engine, and solves through them.
# As root, after: apt-get install buildah debootstrap redis-server
images: $(VENV)/.server
	$(RUN)/python -m benchmarks.images

# The peers that need a compiler. First: apt-get install g++ libboost-dev libhypre-dev
peers: $(VENV)/.dev
	$(INSTALL) pybind11 setuptools wheel taufactor
	$(INSTALL) --no-build-isolation pyamgcl

$(RUN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.server: pyproject.toml constraints.txt | $(RUN)/python
	$(INSTALL) --editable '.[server,plot]'
	touch $@

# pip unpacks one wheel at a time, so the largest go first, side by side.
$(VENV)/.dev: pyproject.toml constraints.txt | $(RUN)/python
	$(INSTALL) --no-deps torch & $(INSTALL) --no-deps "triton; sys_platform == 'linux'" playwright llvmlite scipy & \
		$(INSTALL) --no-deps vtk SimpleITK rasterio; wait
	$(INSTALL) --editable '.[dev]'
	touch $@ $(VENV)/.server
