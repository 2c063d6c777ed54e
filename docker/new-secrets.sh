#!/bin/sh
# Writes .env with a fresh Redis password and API key, and what is to run here. It never replaces an existing one.
# With the argument `cpu`, that is CPU workers; otherwise one worker for each GPU.
set -eu
cd "$(dirname "$0")/.."
[ ! -e .env ] || { echo ".env exists already; edit it, or remove it first." >&2; exit 1; }
case "${1:-gpu}" in
  cpu) workers='COMPOSE_FILE=docker-compose.yml:docker/no-gpu.yml\nCOMPOSE_PROFILES=cpu\nCPU_WORKERS=1' ;;
  gpu) workers="COMPOSE_FILE=docker-compose.yml\nGPU_WORKERS=$(nvidia-smi -L 2>/dev/null | grep -c '^GPU' | sed 's/^0$/1/')" ;;
  *) echo "Usage: docker/new-secrets.sh [gpu|cpu]" >&2; exit 2 ;;
esac
secret() { od -An -N24 -tx1 /dev/urandom | tr -d ' \n'; }
umask 077
printf 'REDIS_PASSWORD=%s\nUGRID_API_KEYS=%s\n%b\n' "$(secret)" "$(secret)" "$workers" >.env
echo "Wrote .env. Clients need its UGRID_API_KEYS value as UGRID_API_KEY."
