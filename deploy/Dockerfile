# From the top of the checkout:
#   docker build -f deploy/Dockerfile --target cpu -t oxbatch:cpu .
#   docker build -f deploy/Dockerfile --target cuda -t oxbatch:cuda .
FROM python:3.12-slim AS base
ENV DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    PIP_NO_CACHE_DIR=1 \
    NUMBA_CACHE_DIR=/var/cache/oxbatch/cpu \
    CUPY_CACHE_DIR=/var/cache/oxbatch/cuda
COPY . /src
RUN pip install --constraint /src/constraints.txt "/src[s3]" \
    && useradd --create-home --uid 1000 oxbatch \
    && install --directory --owner 1000 /var/cache/oxbatch
WORKDIR /home/oxbatch
CMD ["oxbatch", "doctor"]

# CuPy's wheels bring the CUDA libraries; the container runtime brings the driver.
FROM base AS cuda
ARG CUDA=cuda12
ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility
RUN pip install "/src[${CUDA}]"
USER 1000
# A build has no card, so this compiles the CPU's kernels alone. docs/gpu.md adds the card's.
RUN oxbatch doctor --benchmark

FROM base AS cpu
USER 1000
# Compiles the kernels into the image, and checks their values.
RUN oxbatch doctor --benchmark
