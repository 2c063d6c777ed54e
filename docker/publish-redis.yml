# Lets workers on other hosts reach Redis. The traffic is not encrypted: use a private network or a tunnel.
services:
  redis:
    ports: ["${REDIS_BIND:?set it to this host's private address}:6379:6379"]
  # Other hosts cannot see this one's volume, so arrays stay in Redis unless ARRAY_STORE names a bucket.
  api:
    environment:
      UGRID_FIXED_ARRAY_STORE: ${ARRAY_STORE:-}
