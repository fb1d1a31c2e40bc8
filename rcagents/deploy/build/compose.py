"""docker-compose.yml: every folder of a deployment in a container of its own, on one machine."""

import ipaddress
import os
import re
import sys
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import yaml

from rcagents.deploy.build.accounts import role
from rcagents.deploy.build.mosquitto import CONTAINER_SETTINGS
from rcagents.deploy.build.package import IMAGE_USER
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.runtime.mqtt.broker import Broker

FILE, OWN_FILE = "docker-compose.yml", "compose.yml"
_MOSQUITTO = "docker.io/library/eclipse-mosquitto:2.0.20"
BROKER_HOST = "broker"
_ENDED = ".exit-status"  # in the coordinator's out/, for the broker

_CONFINED = """\
x-confined: &confined
  user: {user}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-participant: &participant
  <<: *confined
  build: {context}
  working_dir: /work
  environment:
    RCAGENTS_BROKER: {url}
    RCAGENTS_HEALTH_FILE: /tmp/connected
  healthcheck:
    test: [CMD-SHELL, "find /tmp/connected -mmin -0.25 | grep -q ."]
    interval: 10s
    start_period: 60s
  # Docker's own restarts cannot tell a crash from bad input, which no restart mends.
  entrypoint:
    - sh
    - -c
    - |
      trap 'kill $$child; wait $$child; exit $$?' TERM INT
      for attempt in 1 2 3 4 5 6 7 8 9 10; do
        rcagents "$$@" & child=$$!
        wait $$child; status=$$?
        case $$1:$$status in *:0 | *:2 | agent:3) break ;; esac
      done
      [ $$1 = agent ] || echo $$status > "$$2/out/{ended}"
      exit $$status
    - rcagents
"""

_AFTER_BROKER = """\
  depends_on:
    broker: {condition: service_healthy}
"""

# The kernel's table of sockets gives ports in hexadecimal; state 0A listens, and 01 is connected.
_BROKER = """\
  broker:
    <<: *confined
    image: {image}
    restart: "on-failure:10"
    working_dir: /bundle
    volumes: [{volume}, {results}]
    networks:
      default: {{aliases: [{host}]}}
    healthcheck:
      test: [CMD, grep, -q, ":{port:04X} 00000000:0000 0A", /proc/net/tcp]
      interval: 2s
      start_period: 30s
    # Mosquitto stops once the coordinator has ended and no client is left, so that
    # `docker compose up` ends. Otherwise it waits for half an hour.
    command:
      - sh
      - -c
      - |
        touch /tmp/began
        ended() {{ [ /results/{ended} -nt /tmp/began ]; }}
        mosquitto -c {settings} & broker=$$!
        trap 'kill $$broker; wait $$broker; exit $$?' TERM INT
        trap 'kill -HUP $$broker' HUP
        idle=0
        until [ $$idle -ge 1800 ] || {{ [ $$idle -ge 3 ] && ended; }}; do
          kill -0 $$broker || exit 1
          grep -qs ':{port:04X} [0-9A-F:]* 01 ' /proc/net/tcp /proc/net/tcp6 && idle=0
          sleep 1
          idle=$$((idle + 1))
        done
        kill $$broker
        wait $$broker
        if ended && grep -qx 0 /results/{ended}; then
          echo "The run has ended; open {bundles}coordinator/out/report.html."
        else
          echo "The run has no new result; see: docker compose logs coordinator"
        fi
"""

_AFTER_SETUP = """\
    depends_on:
      setup: {condition: service_completed_successfully}
"""

_PARTICIPANT = """\
  {service}:
    <<: *participant
    command: [{command}, {folder}{flag}]
    volumes: [{volume}]
"""


@dataclass(frozen=True)
class ComposeLayout:
    """Where a compose file finds things, and what it does first."""

    heading: str
    bundles: str  # the deployment's folder from the compose file's, ending in "/" unless empty
    context: str  # the folder with the Dockerfile
    user: str  # who owns the bundles, as Compose reads it
    setup: str = ""  # a service named setup, which writes the bundles
    containers: Mapping[int, str] = field(default_factory=dict)  # names other than the services'


def as_seen_by_containers(broker: Broker) -> Broker:
    """A host name can be the broker container's own, so that a certificate for it still fits."""
    try:
        ipaddress.ip_address(broker.host)
    except ValueError:
        if not broker.is_loopback:
            return broker
    return replace(broker, host=BROKER_HOST)


def compose_text(
    layout: ComposeLayout, folders: Mapping[int, str], broker: Broker, own_broker: bool
) -> str:
    """`folders` are the participants' bundles. Without `own_broker`, it runs elsewhere already."""
    broker = as_seen_by_containers(broker) if own_broker else broker
    text = f"{layout.heading}\n"
    url = _literal(broker.address)
    text += _CONFINED.format(user=layout.user, context=layout.context, url=url, ended=_ENDED)
    if own_broker:
        text += _AFTER_BROKER
    elif broker.is_loopback:
        text += "  network_mode: host\n"
    text += f"\nservices:\n{layout.setup}"
    if own_broker:
        text += _BROKER.format(
            volume=_literal(f"./{layout.bundles}broker:/bundle:ro,z"),
            image=_MOSQUITTO,
            results=_literal(f"./{layout.bundles}coordinator/out:/results:ro,z"),
            host=_literal(broker.host),
            port=broker.port,
            settings=CONTAINER_SETTINGS,
            ended=_ENDED,
            bundles=layout.bundles,
        )
        text += _AFTER_SETUP * bool(layout.setup)
    # A setup begins each run itself, and must make every folder for the user to own it.
    again = "" if layout.setup else ", --again"
    for who, folder in folders.items():
        # The same relative path inside and outside, so that the paths in messages can be used.
        path = layout.bundles + folder
        text += _PARTICIPANT.format(
            service=role(who),
            command="coordinator" if who == COORDINATOR else "agent",
            folder=_literal(path),
            flag=again if who == COORDINATOR else ", --once",
            volume=_literal(f"./{path}:/work/{path}:rw,z"),  # z: for SELinux
        )
        if who in layout.containers:
            text += f"    container_name: {layout.containers[who]}\n"
        if who == COORDINATOR:  # so that `docker compose run coordinator` starts them all
            needs = {role(it): "started" for it in folders if it != who}
            needs |= {"broker": "healthy"} if own_broker else {}
            text += "    depends_on:\n"
            text += "".join(
                f"      {it}: {{condition: service_{to}}}\n" for it, to in needs.items()
            )
    return text


def container_name(run: str, who: int, name: str) -> str:
    """For `ps` and the logs. Services keep their numbers, which users' override files name."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return "-".join([role(who), *re.findall(r"[A-Za-z0-9]+", plain[:30]), run[:6]])


def own_broker_text(run: str, port: int, on_loopback: bool) -> str:
    more = f"""\
    image: {_MOSQUITTO}
    command: [mosquitto, -c, {CONTAINER_SETTINGS}]
    volumes: [".:/bundle:ro,z"]
    ports: ["{"127.0.0.1:" * on_loopback}{port}:{port}"]
    restart: unless-stopped
"""
    return _own_text("`docker compose up -d` runs the broker", run, "broker", "broker") + more


def own_participant_text(run: str, label: str, who: int, on_loopback: bool) -> str:
    role, flag = ("coordinator", "--again") if who == COORDINATOR else ("agent", "--stay")
    use = "`docker compose up -d` keeps this agent ready for every run"
    if who == COORDINATOR:
        use = "`docker compose run --rm coordinator` makes one run"
    more = f"""\
    build: "${{RCAGENTS_PACKAGE:-{"../" if who == COORDINATOR else "../../"}package}}"
    command: [{role}, ., {flag}]
    volumes: [".:/bundle:rw,z"]
    environment: [HTTPS_PROXY, ALL_PROXY, NO_PROXY]
    restart: {'"no"' if who == COORDINATOR else "unless-stopped"}
"""
    return _own_text(use, run, label, role) + more + "    network_mode: host\n" * on_loopback


def _own_text(use: str, run: str, label: str, service: str) -> str:
    return f"""\
# On this folder's own machine, {use}.
# If it says that a file cannot be read, set RCAGENTS_USER to the folder's owner, as uid:gid.
# Put changes into compose.override.yml, which no update touches.
name: rcagents-{run}-{label}

services:
  {service}:
    user: "${{RCAGENTS_USER:-{present_user()}}}"
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    working_dir: /bundle
"""


def present_user() -> str:
    if hasattr(os, "getuid"):
        return f"{os.getuid()}:{os.getgid()}"
    return f"{IMAGE_USER}:{IMAGE_USER}"


def _literal(text: str) -> str:
    """Text that neither YAML nor Compose's variables will read anything into."""
    escaped = text.replace("$", "$$")
    return yaml.safe_dump(escaped, default_style='"', allow_unicode=True, width=sys.maxsize).strip()
