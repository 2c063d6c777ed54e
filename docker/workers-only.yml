# A host that only lends workers to the service at REDIS_ADDRESS.
services:
  redis:
    profiles: [front]
  api:
    profiles: [front]
