# docker/new-secrets.sh && docker compose up -d --build
# docs/deployment.md has the commands for a CPU-only host, several GPUs and several hosts.
name: ugrid

x-service: &service
  restart: unless-stopped
  init: true
  security_opt: ["no-new-privileges:true"]
  logging: {driver: json-file, options: {max-size: 20m, max-file: "5"}}

x-store: &store
  UGRID_REDIS_URL: redis://:${REDIS_PASSWORD:?run docker/new-secrets.sh}@${REDIS_ADDRESS:-redis:6379}

x-worker: &worker
  <<: *service
  environment:
    <<: *store
    UGRID_MODEL_DIR: /models
  # Further settings, such as UGRID_LEVEL_CACHE, go in this optional file.
  env_file: [{path: ugrid.env, required: false}]
  volumes:
    - kernels:/cache
    - ${MODELS:-models}:/models:ro
  depends_on:
    redis: {condition: service_healthy}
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
    image: redis:7.4.2-bookworm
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
    command: [ugrid, serve, --workers, "0"]
    environment:
      <<: *store
      UGRID_HOST: 0.0.0.0
      UGRID_PORT: "8000"
      UGRID_API_KEYS: ${UGRID_API_KEYS:?run docker/new-secrets.sh}
    env_file: [{path: ugrid.env, required: false}]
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
          api = http.client.HTTPConnection('127.0.0.1', int(os.environ['UGRID_PORT']), timeout=5);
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
    command: [ugrid, worker, --device, cuda]
    deploy:
      resources:
        reservations:
          devices: [{driver: nvidia, count: all, capabilities: [gpu]}]

  worker-cpu:
    <<: *worker
    profiles: [cpu]
    image: ugrid-solver-worker-cpu
    pull_policy: build
    build: {context: ., dockerfile: docker/worker.Dockerfile, target: cpu}
    command: [ugrid, worker, --device, cpu]

volumes:
  jobs:
  kernels:
  models:
