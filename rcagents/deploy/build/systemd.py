"""A systemd unit for each folder of a deployment."""

from rcagents.deploy.build.mosquitto import SETTINGS
from rcagents.protocol.wire.topics import COORDINATOR

UNIT = "rcagents.service"

_TEXT = """\
# As root, in this folder, with rcagents installed in /opt/rcagents or /usr/local:
#   useradd --system rcagents
#   mkdir -p /srv/rcagents && cp -a . {home} && chown -R rcagents: {home}
#   cp {unit} /etc/systemd/system/rcagents-{label}.service
#   systemctl enable --now rcagents-{label}

[Unit]
Description=rcagents {label}
Wants=network-online.target
After=network-online.target
StartLimitIntervalSec=0

[Service]
User=rcagents
WorkingDirectory={home}
Environment=PATH=/opt/rcagents/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin HOME=/tmp
ExecStart=/usr/bin/env {command}
Restart=on-failure
RestartSec=5
# 130 follows SIGTERM. 2 is bad input, which no restart mends.
SuccessExitStatus=130
RestartPreventExitStatus=2
NoNewPrivileges=true
{powers}PrivateTmp=true
ProtectSystem=strict
ReadWritePaths={home}

[Install]
WantedBy=multi-user.target
"""


def participant_unit(who: int, label: str) -> str:
    return _unit(label, f"rcagents {'coordinator' if who == COORDINATOR else 'agent'} .")


def broker_unit(label: str, port: int) -> str:
    powers = "AmbientCapabilities=CAP_NET_BIND_SERVICE\n" * (port < 1024)
    return _unit(label, f"mosquitto -c {SETTINGS}", powers)


def _unit(label: str, command: str, powers: str = "") -> str:
    return _TEXT.format(
        label=label, command=command, home=f"/srv/rcagents/{label}", unit=UNIT, powers=powers
    )
