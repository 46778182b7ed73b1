# CUDA comes from wheels, and the driver from the host: docker run --gpus all IMAGE selftest
FROM python:3.13-slim AS base
ENV NVIDIA_VISIBLE_DEVICES=all \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility \
    PIP_NO_CACHE_DIR=1 \
    PATH=/opt/venv/bin:$PATH
# Kernel caches go under HOME, which has to be writable for any --user.
ENV HOME=/tmp
RUN useradd --uid 1000 gpusketch && install -d -o gpusketch /data
COPY pyproject.toml README.md /src/
COPY gpusketch /src/gpusketch
COPY kernels /src/kernels
RUN python -m venv /opt/venv && pip install "/src[cuda12,all,bench]"

FROM base AS test
RUN pip install "/src[cuda12,dev]"
COPY --chown=gpusketch . /home/gpusketch/src
USER 1000
WORKDIR /home/gpusketch/src
ENTRYPOINT ["pytest"]

FROM base AS runtime
USER 1000
WORKDIR /data
ENTRYPOINT ["gpusketch"]
CMD ["--help"]
