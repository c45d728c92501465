# Prefect, Dask and an object store on one machine. See docs/cluster.md.
# Dask stays on the private network. The two published ports are on loopback and need a password.
name: oxbatch

x-keys: &keys
  AWS_ACCESS_KEY_ID: ${OXBATCH_S3_KEY:?choose a key for the object store}
  AWS_SECRET_ACCESS_KEY: ${OXBATCH_S3_SECRET:?choose a secret for the object store}

x-oxbatch: &oxbatch
  image: oxbatch:cpu
  pull_policy: never
  init: true
  environment:
    <<: *keys
    AWS_ENDPOINT_URL: http://store:8333
    PREFECT_API_URL: http://prefect:4200/api
    PREFECT_API_AUTH_STRING: ${OXBATCH_PREFECT_LOGIN:?choose user:password for Prefect}

services:
  store:
    image: chrislusf/seaweedfs:3.97
    command: [server, -dir=/data, -s3, -volume.max=0, -master.volumeSizeLimitMB=1024]
    environment: *keys
    ports: ["127.0.0.1:8333:8333"]
    volumes: [store:/data]

  prefect:
    <<: *oxbatch
    command: [prefect, server, start, --host, 0.0.0.0]
    environment:
      PREFECT_SERVER_API_AUTH_STRING: ${OXBATCH_PREFECT_LOGIN:?choose user:password for Prefect}
      PREFECT_UI_API_URL: http://127.0.0.1:4200/api
      PREFECT_UI_STATIC_DIRECTORY: /home/oxbatch/ui
    ports: ["127.0.0.1:4200:4200"]
    volumes: [prefect:/home/oxbatch]
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 4200))"]
      interval: 5s
      retries: 30

  scheduler:
    <<: *oxbatch
    command: [dask, scheduler, --dashboard-address, "127.0.0.1:8787"]

  worker:
    <<: *oxbatch
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, 2GiB, --no-dashboard]
    restart: unless-stopped
    deploy: {replicas: 2}
    volumes: [kernels:/var/cache/oxbatch]

  # One container takes every card, so that its workers can share them out.
  gpu-worker:
    <<: *oxbatch
    image: oxbatch:cuda
    profiles: [gpu]
    command: [dask, worker, "tcp://scheduler:8786", --nworkers, "${OXBATCH_GPU_WORKERS:-4}", --nthreads, "1",
              --memory-limit, 4GiB, --no-dashboard, --preload-nanny, oxbatch.cluster.on_cards]
    restart: unless-stopped
    deploy:
      resources:
        reservations:
          devices: [{driver: nvidia, count: all, capabilities: [gpu]}]
    volumes: [gpu-kernels:/var/cache/oxbatch]

  client:
    <<: *oxbatch
    profiles: [client]
    volumes: ["${OXBATCH_FILES:?name the folder of recordings}:/files:ro"]
    depends_on:
      prefect: {condition: service_healthy}
      store: {condition: service_started}
      scheduler: {condition: service_started}

volumes:
  store:
  prefect:
  kernels:
  gpu-kernels:
