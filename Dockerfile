FROM docker.io/library/python:3.11-slim

# The dependencies come first, so that a change of the code does not fetch them again.
COPY pyproject.toml /src/
RUN python3 -m venv /opt/rcagents
RUN python3 -c 'import tomllib as t; print(*t.load(open("/src/pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' > /src/needs.txt
RUN /opt/rcagents/bin/pip install --no-cache-dir -r /src/needs.txt
COPY README.md /src/
COPY rcagents /src/rcagents
RUN /opt/rcagents/bin/pip install --no-cache-dir --no-deps /src

ENV PATH=/opt/rcagents/bin:/usr/local/bin:/usr/bin:/bin HOME=/tmp
# Podman wants the folders that compose files work in to exist.
WORKDIR /work
WORKDIR /bundle
USER 10001:10001
WORKDIR /tmp
ENTRYPOINT ["rcagents"]
