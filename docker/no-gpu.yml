# A host with no GPU: the CUDA worker is neither built nor started.
services:
  worker:
    profiles: [gpu]
