FROM docker.io/library/python:3.11-slim

COPY pyproject.toml README.md /src/
COPY rcagents /src/rcagents
RUN python3 -m venv /opt/rcagents && /opt/rcagents/bin/pip install --no-cache-dir /src

ENV PATH=/opt/rcagents/bin:/usr/local/bin:/usr/bin:/bin HOME=/tmp
# Podman wants the folders that compose files work in to exist.
WORKDIR /work
WORKDIR /bundle
USER 10001:10001
WORKDIR /tmp
ENTRYPOINT ["rcagents"]
