# Add to compose.yaml on a machine with NVIDIA's container toolkit. One worker owns all the GPUs.
services:
  worker:
    deploy:
      replicas: 1
      resources:
        reservations:
          devices:
            - {driver: nvidia, count: all, capabilities: [gpu]}
