"""Mosquitto's configuration. Its paths are relative, so that the folder can be moved."""

from rcagents.deploy.build.accounts import Account
from rcagents.runtime.mqtt.broker import Broker

SETTINGS, CONTAINER_SETTINGS = "mosquitto.conf", "compose.conf"
PASSWORDS, ACL = "passwords", "acl"
CA, CERTIFICATE, KEY = "ca.crt", "server.crt", "server.key"
# Debian keeps the program off an ordinary user's PATH.
COMMAND = f"PATH=$PATH:/usr/sbin mosquitto -c {SETTINGS}"

_USUAL_PACKET_LIMIT = 2_000_000

_TLS = f"""\
certfile {CERTIFICATE}
keyfile {KEY}
"""

_COMMON = f"""
allow_anonymous false
password_file {PASSWORDS}
acl_file {ACL}

# Started by root, Mosquitto would become a user who cannot read the private files here.
# Started by anyone else, which is better, it ignores this line.
user root

# Without this, rounds are several times slower.
set_tcp_nodelay true
# Participants send again whatever is lost, so the broker keeps nothing.
persistence false
"""


def configuration(broker: Broker, packet_limit: int) -> str:
    if broker.is_loopback:
        address = " 127.0.0.1" if broker.host == "localhost" else f" {broker.host}"
        opening = f"# Serves {broker.address} to this machine only.\n"
    else:
        # Behind NAT, the URL's address is none of this machine's own.
        address = ""
        opening = f"# Serves {broker.address} on every interface; add an address to narrow that.\n"
    web = "" if broker.path is None else "protocol websockets\n"
    if web and ":" not in broker.host:  # where the container's health check looks
        web += "socket_domain ipv4\n"
    if web:
        opening += (
            "# Mosquitto 2.0.11 does not start with WebSockets alone. Nobody uses this socket.\n"
            f"listener 0 /tmp/rcagents-broker-{broker.port}.socket\n"
        )
    return (
        f"{opening}listener {broker.port}{address}\n{web}{_TLS * broker.tls}{_COMMON}"
        f"max_packet_size {max(packet_limit, _USUAL_PACKET_LIMIT)}\n"
    )


def bridge(hub: Broker, account: Account) -> str:
    """The lines by which a site's broker joins the main one. They hold a password."""
    lines = [
        "",
        "connection hub",
        f"address {hub.host}:{hub.port}",
        *[f"bridge_cafile {CA}"] * hub.tls,
        f"remote_clientid {account.username}",
        f"remote_username {account.username}",
        f"remote_password {account.password}",
        "cleansession true",
        "notifications false",
        "keepalive_interval 10",
        "restart_timeout 1",
        *(f"topic {topic} in 0" for topic in sorted(account.reads)),
        *(f"topic {topic} out 0" for topic in sorted(account.writes)),
    ]
    return "\n".join(lines) + "\n"
