# docker/new-secrets.sh && docker compose up -d --build
# .env says what runs on this host, so that plain `up` and `down` always act on all of it: see docs/deployment.md.
# What this file decides goes in as UGRID_FIXED_*. The same setting in ugrid.env is then an error, and not ignored.
name: ugrid

x-service: &service
  restart: unless-stopped
  init: true
  security_opt: ["no-new-privileges:true"]
  logging: {driver: json-file, options: {max-size: 20m, max-file: "5"}}

x-store: &store
  UGRID_FIXED_REDIS_URL: redis://:${REDIS_PASSWORD:?run docker/new-secrets.sh}@${REDIS_ADDRESS:-redis:6379}
  UGRID_FIXED_ARRAY_STORE: ${ARRAY_STORE:-/arrays}
  UGRID_FIXED_FSYNC: ${REDIS_FSYNC:-always}

x-worker-settings: &worker-settings
  <<: *store
  UGRID_FIXED_MODEL_DIR: /models

x-worker: &worker
  <<: *service
  # Further settings, such as UGRID_LEVEL_CACHE, go in this optional file.
  env_file: [{path: ugrid.env, required: false}]
  volumes:
    - arrays:/arrays
    - kernels:/cache
    - ${MODELS:-models}:/models:ro
  depends_on:
    redis: {condition: service_healthy, required: false}
  healthcheck:
    test: [CMD, ugrid, worker, --check]
    interval: 30s
    timeout: 20s
    start_period: 10m
  # A job's time limit and a little more, so that a stop lets the running job finish.
  stop_grace_period: 610s

services:
  redis:
    <<: *service
    image: redis:7.4.9-bookworm
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run docker/new-secrets.sh}
    command:
      - redis-server
      - --requirepass
      - ${REDIS_PASSWORD:?run docker/new-secrets.sh}
      - --appendonly
      - "yes"
      - --appendfsync
      - ${REDIS_FSYNC:-always}
      - --maxmemory-policy
      - noeviction
      - --save
      - ""
      - --rdbcompression
      - "no"
      - --auto-aof-rewrite-min-size
      - 1gb
    volumes: ["jobs:/data"]
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s
      timeout: 5s
      start_period: 5m
    stop_grace_period: 60s

  api:
    <<: *service
    image: ugrid-solver-api
    pull_policy: build
    build: {context: ., dockerfile: docker/api.Dockerfile, target: api}
    command: [ugrid, serve]
    environment:
      <<: *store
      UGRID_FIXED_WORKERS: "0"
      UGRID_FIXED_HOST: 0.0.0.0
      UGRID_FIXED_PORT: "8000"
      UGRID_FIXED_API_KEYS: ${UGRID_API_KEYS:?run docker/new-secrets.sh}
    env_file: [{path: ugrid.env, required: false}]
    volumes: ["arrays:/arrays"]
    ports: ["${PUBLISH:-127.0.0.1:8000}:8000"]
    depends_on:
      redis: {condition: service_healthy}
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - >-
          import http.client, os, sys;
          api = http.client.HTTPConnection('127.0.0.1', int(os.environ['UGRID_FIXED_PORT']), timeout=5);
          api.request('GET', '/health/live');
          sys.exit(api.getresponse().status != 200)
      interval: 10s
      timeout: 10s
      start_period: 30s
    stop_grace_period: 20s

  worker:
    <<: *worker
    image: ugrid-solver-worker-cuda
    pull_policy: build
    build: {context: ., dockerfile: docker/worker.Dockerfile, target: cuda}
    command: [ugrid, worker]
    environment: {<<: *worker-settings, UGRID_FIXED_DEVICE: cuda}
    deploy:
      replicas: ${GPU_WORKERS:-1}
      resources:
        reservations:
          devices: [{driver: nvidia, count: all, capabilities: [gpu]}]

  worker-cpu:
    <<: *worker
    profiles: [cpu]
    image: ugrid-solver-worker-cpu
    pull_policy: build
    build: {context: ., dockerfile: docker/worker.Dockerfile, target: cpu}
    command: [ugrid, worker]
    environment: {<<: *worker-settings, UGRID_FIXED_DEVICE: cpu}
    deploy:
      replicas: ${CPU_WORKERS:-1}

volumes:
  arrays:
  jobs:
  kernels:
  models:
