"""A private certificate authority, whose key is forgotten once the brokers have certificates."""

import ipaddress
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

LIFETIME = timedelta(days=5 * 365)
# A board without a battery may be behind the machine that deploys.
_CLOCK_SLACK = timedelta(days=7)
_RENEWAL = timedelta(days=90)
_PEM = serialization.Encoding.PEM


class Authority:
    def __init__(self, run: str) -> None:
        self._key = ec.generate_private_key(ec.SECP256R1())
        self._name = _name(f"rcagents {run} authority")
        signs_only = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
        self.certificate = self._sign(
            self._name,
            self._key,
            datetime.now(UTC),
            [(x509.BasicConstraints(ca=True, path_length=0), True), (signs_only, True)],
        )

    def issue(self, hosts: Iterable[str], since: datetime | None = None) -> tuple[bytes, bytes]:
        """A server's certificate and private key, as PEM."""
        key = ec.generate_private_key(ec.SECP256R1())
        certificate = self._sign(
            _name("rcagents broker"),
            key,
            since or datetime.now(UTC),
            [
                (x509.BasicConstraints(ca=False, path_length=None), True),
                (x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), False),
                (x509.SubjectAlternativeName(map(_host, dict.fromkeys(hosts))), False),
            ],
        )
        form = serialization.PrivateFormat.PKCS8
        return certificate, key.private_bytes(_PEM, form, serialization.NoEncryption())

    def _sign(
        self,
        subject: x509.Name,
        key: ec.EllipticCurvePrivateKey,
        since: datetime,
        extensions: list[tuple[x509.ExtensionType, bool]],
    ) -> bytes:
        builder = x509.CertificateBuilder(
            issuer_name=self._name,
            subject_name=subject,
            public_key=key.public_key(),
            serial_number=x509.random_serial_number(),
            not_valid_before=(since - _CLOCK_SLACK).replace(tzinfo=None),
            not_valid_after=(since + LIFETIME).replace(tzinfo=None),
        )
        # Python 3.13 and later refuse a certificate without the two identifiers.
        for extension, critical in (
            *extensions,
            (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
            (x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()), False),
        ):
            builder = builder.add_extension(extension, critical)
        return builder.sign(self._key, hashes.SHA256()).public_bytes(_PEM)


def serves(certificate: bytes, hosts: Iterable[str]) -> bool:
    """Whether a certificate names all these hosts, and has some time left."""
    try:
        parsed = x509.load_pem_x509_certificate(certificate)
        named = parsed.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (ValueError, x509.ExtensionNotFound):
        return False
    is_fresh = parsed.not_valid_after_utc > datetime.now(UTC) + _RENEWAL
    return is_fresh and all(_host(host) in named for host in hosts)


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def _host(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())
