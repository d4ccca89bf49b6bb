"""This client's certificate, and the list of trusted servers. These functions block."""

import base64
import hashlib
import ipaddress
import re
import socket
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID
from filelock import FileLock

from ...core.files import PRIVATE, write_whole
from ..plugin import LinkRejected
from .settings import fingerprint_in

OWN_CERTIFICATE = Path(".plcdiag", "opcua", "client.der")

_PEM = re.compile(rb"-----BEGIN (?:X509 )?CERTIFICATE-----([^-]+)-----END")
_RSA = bytes.fromhex("2a864886f70d0101")
"""How the identifiers of RSA keys begin."""
_VERSION = 0xA0
_FIELDS_BEFORE_THE_KEY = 5
_LIFETIME = timedelta(days=20 * 365)
_BACKDATED = timedelta(days=30)
"""PLC clocks are often behind."""


@dataclass(frozen=True, slots=True)
class Identity:
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey
    path: Path

    @property
    def uri(self) -> str | None:
        return next(iter(_names(self.certificate).get_values_for_type(x509.UniformResourceIdentifier)), None)


class ServerCertificate:
    """A certificate as the server sent it, with the two methods of the parsed kind that the library calls.

    PLCs make certificates that are not strict DER, which `cryptography` refuses. The fingerprint and the
    key are enough to trust and to use one.
    """

    def __init__(self, der: bytes) -> None:
        try:
            # A chain may follow.
            body, end = _contents(der, 0)
            self.der = der[:end]
            at, _ = _contents(der, body)
            for _ in range(_FIELDS_BEFORE_THE_KEY + (der[at] == _VERSION)):
                _, at = _contents(der, at)
            self._key_info = der[at : _contents(der, at)[1]]
        except (ValueError, IndexError):
            raise LinkRejected(
                "the server's certificate cannot be read; make a new one on the server"
            ) from None
        self.fingerprint = hashlib.sha256(self.der).hexdigest()

    def public_bytes(self, encoding: object) -> bytes:
        return self.der

    def public_key(self) -> rsa.RSAPublicKey:
        try:
            # The key's two numbers are picked out, since they too may be padded or lack their sign byte.
            info = self._key_info
            _, bit_string = _contents(info, _contents(info, 0)[0])
            modulus = _contents(info, _contents(info, _contents(info, bit_string)[0] + 1)[0])
            exponent = _contents(info, modulus[1])
            if _RSA not in info[:bit_string]:
                raise ValueError("not RSA")
            numbers = (int.from_bytes(info[slice(*each)]) for each in (exponent, modulus))
            return rsa.RSAPublicNumbers(*numbers).public_key()
        except (ValueError, IndexError):
            raise LinkRejected("the server's certificate holds no RSA key; make one on the server") from None

    def parsed(self) -> x509.Certificate | None:
        """None if it is not strict DER."""
        try:
            certificate = x509.load_der_x509_certificate(self.der)
            # These are parsed only when they are asked for.
            _ = certificate.subject, certificate.extensions
        except Exception:
            # Each kind of flaw has an exception class of its own.
            return None
        return certificate


def _contents(der: bytes, at: int) -> tuple[int, int]:
    """Where the contents of the ASN.1 element at `at` start and end."""
    start, length = at + 2, der[at + 1]
    if length > 0x7F:
        start += length & 0x7F
        length = int.from_bytes(der[at + 2 : start])
    if start + length > len(der):
        raise ValueError("cut off")
    return start, start + length


def load_identity(certificate: Path, key: Path, password: str | None = None) -> Identity:
    data = _read(key)
    load = serialization.load_pem_private_key if b"-----BEGIN" in data else serialization.load_der_private_key
    try:
        try:
            private = load(data, None)
        except TypeError:
            private = load(data, (password or "").encode())
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise LinkRejected(f"{key} is not a private key, or key_password is missing or wrong") from None
    public = _load_certificates(certificate)[0]
    if not isinstance(private, rsa.RSAPrivateKey) or private.public_key() != public.public_key():
        raise LinkRejected(f"{key} is not the RSA key of {certificate}")
    return Identity(public, private, certificate)


def own_identity(folder: Path) -> Identity:
    """Made on first use, and then kept, since each server has to be told to trust it."""
    certificate = folder / OWN_CERTIFICATE
    key = certificate.with_name("client-key.pem")
    certificate.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(certificate.with_name("lock")):
        if not certificate.exists():
            _generate(certificate, key)
    return load_identity(certificate, key)


def check_trusted(server: ServerCertificate, trust: Sequence[str], folder: Path, host: str) -> None:
    listed = [each for entry in trust if fingerprint_in(entry) is None for each in _listed(folder / entry)]
    if server.fingerprint in (*map(fingerprint_in, trust), *(each.fingerprint for each in listed)):
        return
    certificate = server.parsed()
    if certificate is None:
        fault = "is not trusted. It is not strict DER, so no issuer can vouch for it"
    else:
        fault = _fault(certificate, [issuer for each in listed if (issuer := each.parsed())], host)
        fault = fault and f"({certificate.subject.rfc4514_string()[:200]}) {fault}"
    if fault:
        raise LinkRejected(
            f"the server's certificate {fault}. If the server itself shows this fingerprint, "
            f'add to the device in plant.toml: trust = ["sha256:{server.fingerprint}"]'
        )


def _fault(certificate: x509.Certificate, issuers: Sequence[x509.Certificate], host: str) -> str:
    if not any(_issued_by(certificate, issuer) for issuer in issuers):
        return "is not trusted"
    if not certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc:
        return "has expired or is not valid yet"
    return "" if _is_for(certificate, host) else f"is not made out to {host}"


def _listed(path: Path) -> list[ServerCertificate]:
    data = _read(path)
    try:
        return [ServerCertificate(der) for der in list(map(base64.b64decode, _PEM.findall(data))) or [data]]
    except (ValueError, LinkRejected):
        raise LinkRejected(f"{path} is not a certificate in PEM or DER form") from None


def _issued_by(certificate: x509.Certificate, issuer: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(issuer)
        return issuer.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    except (ValueError, TypeError, InvalidSignature, x509.ExtensionNotFound):
        return False


def _is_for(certificate: x509.Certificate, host: str) -> bool:
    names = _names(certificate)
    try:
        return ipaddress.ip_address(host) in names.get_values_for_type(x509.IPAddress)
    except ValueError:
        return host.casefold() in map(str.casefold, names.get_values_for_type(x509.DNSName))


def _names(certificate: x509.Certificate) -> x509.SubjectAlternativeName:
    try:
        return certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return x509.SubjectAlternativeName([])


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise LinkRejected(f"{path} cannot be read: {error.strerror}") from None


def _load_certificates(path: Path) -> list[x509.Certificate]:
    data = _read(path)
    try:
        if b"-----BEGIN" in data:
            return x509.load_pem_x509_certificates(data)
        return [x509.load_der_x509_certificate(data)]
    except ValueError:
        raise LinkRejected(f"{path} is not a certificate in PEM or DER form") from None


def _generate(certificate_path: Path, key_path: Path) -> None:
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    host = socket.gethostname().encode("ascii", "ignore").decode() or "localhost"
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"plcdiag@{host}"[:64])])
    names = [x509.UniformResourceIdentifier(f"urn:plcdiag:client:{uuid.uuid4()}"), x509.DNSName(host)]
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    purposes = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    now = datetime.now(UTC)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - _BACKDATED)
        .not_valid_after(now + _LIFETIME)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    write_whole(key_path, private, mode=PRIVATE)
    write_whole(certificate_path, certificate.public_bytes(serialization.Encoding.DER), mode=0o644)
