# Workers: build with --target cuda or --target cpu.
# PyPI's torch carries its own CUDA libraries and Triton, so neither image needs a CUDA base.
FROM python:3.11.9-slim-bookworm AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
RUN python -m venv /opt/ugrid
COPY constraints.txt .

# torch goes in a layer of its own, which a change to the source leaves cached. constraints.txt pins every version.
FROM build AS build-cuda
# hadolint ignore=DL3013
RUN /opt/ugrid/bin/pip install --constraint constraints.txt torch
COPY . .
# hadolint ignore=DL3013
RUN /opt/ugrid/bin/pip install --constraint constraints.txt ".[worker,s3]"

FROM build AS build-cpu
ARG TORCH_INDEX=https://download.pytorch.org/whl/cpu
# hadolint ignore=DL3013
RUN /opt/ugrid/bin/pip install --constraint constraints.txt --no-deps --index-url "$TORCH_INDEX" torch
COPY . .
# hadolint ignore=DL3013
RUN /opt/ugrid/bin/pip install --constraint constraints.txt ".[worker,s3]"

FROM python:3.11.9-slim-bookworm AS runtime
# libgomp1 is Numba's thread pool. Debian keeps only its newest version of a package, so a pin would break the build.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home ugrid \
    && install -d -o ugrid /cache /arrays && install -d /models
ENV PATH="/opt/ugrid/bin:$PATH" PYTHONUNBUFFERED=1 UGRID_CACHE_DIR=/cache/numba TRITON_CACHE_DIR=/cache/triton
WORKDIR /home/ugrid

FROM runtime AS cpu
COPY --from=build-cpu /opt/ugrid /opt/ugrid
USER 10001
CMD ["ugrid", "worker", "--device", "cpu"]

FROM runtime AS cuda
# Triton compiles a small launcher for each kernel at run time.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev && rm -rf /var/lib/apt/lists/*
COPY --from=build-cuda /opt/ugrid /opt/ugrid
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 10001
CMD ["ugrid", "worker", "--device", "cuda"]
