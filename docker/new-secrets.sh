#!/bin/sh
# Writes .env with a fresh Redis password and API key. It never replaces an existing one.
set -eu
cd "$(dirname "$0")/.."
[ ! -e .env ] || { echo ".env exists already; edit it, or remove it first." >&2; exit 1; }
secret() { od -An -N24 -tx1 /dev/urandom | tr -d ' \n'; }
umask 077
printf 'REDIS_PASSWORD=%s\nUGRID_API_KEYS=%s\n' "$(secret)" "$(secret)" >.env
echo "Wrote .env. Clients need its UGRID_API_KEYS value as UGRID_API_KEY."
