# The API alone: no torch, no Numba.
FROM python:3.11.9-slim-bookworm AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
COPY . .
# constraints.txt pins every version.
# hadolint ignore=DL3013
RUN python -m venv /opt/ugrid && /opt/ugrid/bin/pip install --constraint constraints.txt ".[service,s3]"

FROM python:3.11.9-slim-bookworm AS api
RUN useradd --uid 10001 --create-home ugrid && install -d -o ugrid /arrays
COPY --from=build /opt/ugrid /opt/ugrid
ENV PATH="/opt/ugrid/bin:$PATH" PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/ugrid
EXPOSE 8000
CMD ["ugrid", "serve", "--workers", "0", "--host", "0.0.0.0"]
