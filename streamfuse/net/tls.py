"""The same TLS on every PyAV: which certificates are trusted, and what is wrong with one that is not.

FFmpeg checks certificates only from version 9 on, PyAV's wheels do not find the system's authorities, and all that
either says of a bad certificate is "Input/output error". So the options are always given, and Python names the fault.
"""

import os
import socket
import ssl
import threading
from collections.abc import Callable
from contextlib import suppress
from urllib.parse import urlsplit

from ..errors import InputError, reason
from .address import scheme, split_login

PORTS = {"https": 443, "rtsps": 322, "rtmps": 443, "rtmpts": 443, "tls": None}
"""The protocols that use TLS, and their default ports."""

_BUNDLES = (
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
)
_TIMEOUT = 3.0


def system_authorities() -> str | None:
    """The file of the authorities that this system trusts."""
    names = os.environ.get("SSL_CERT_FILE"), *_BUNDLES, ssl.get_default_verify_paths().cafile
    return next((name for name in names if name and os.path.isfile(name)), None)


class Tls:
    """One address's policy. With `verify` or a `ca_file`, an untrusted certificate is refused; else it is reported.

    `options` are the user's own for FFmpeg, which may say the same in FFmpeg's words.
    """

    def __init__(self, url: str, verify: bool | None, ca_file: str | None, options: dict[str, str]) -> None:
        head, _, rest = split_login(url)
        self._url = head + rest
        if verify is None and (given := options.get("tls_verify", options.get("verify"))):
            verify = given.lower() not in ("0", "false", "no", "off")
        self.is_strict = bool(ca_file) if verify is None else verify
        self._silent = verify is not None
        self._ca_file = ca_file or options.get("ca_file") or options.get("cafile") or system_authorities()
        if ca_file:
            try:
                ssl.create_default_context(cafile=ca_file)
            except ssl.SSLError:
                raise InputError(f"The ca_file {ca_file} holds no certificate in PEM format.") from None
            except OSError as error:
                raise InputError(f"Cannot read the ca_file {ca_file}: {reason(error)}.") from None

    @property
    def options(self) -> dict[str, str]:
        """For FFmpeg. Plain HTTP gets them too, as it may redirect."""
        if not self.is_strict:
            return {"tls_verify": "0"}
        return {"tls_verify": "1"} | ({"ca_file": os.path.abspath(self._ca_file)} if self._ca_file else {})

    def context(self, *, verify: bool) -> ssl.SSLContext:
        """For Python's own requests."""
        context = ssl.create_default_context(cafile=self._ca_file)
        # Python's default differs between its versions, and FFmpeg takes what cameras make.
        context.verify_flags = ssl.VERIFY_X509_PARTIAL_CHAIN
        if not verify:
            context.check_hostname = False
            context.verify_mode = ssl.CERT_NONE
        return context

    def refusal(self) -> str | None:
        """After a failure to connect: the reason, if the certificate is to blame."""
        fault = self.is_strict and self._fault()
        return f"its certificate is not trusted ({fault}); name it or its authority in ca_file" if fault else None

    def report_once(self, warn: Callable[[str], None]) -> None:
        """After connecting, so that a server that takes one client is not used up. It returns at once."""

        def check() -> None:
            if fault := self._fault():
                warn(
                    f"has a certificate that is not trusted ({fault}), and is used all the same: "
                    "name the certificate or its authority in ca_file, or give verify=false"
                )

        if not (self.is_strict or self._silent) and scheme(self._url) in PORTS:
            self._silent = True
            threading.Thread(target=check, name="streamfuse-certificate", daemon=True).start()

    def _fault(self) -> str | None:
        with suppress(OSError, ValueError):
            place = urlsplit(self._url)
            if place.scheme not in PORTS or not place.hostname or not (port := place.port or PORTS[place.scheme]):
                return None
            context = self.context(verify=True)
            try:
                with socket.create_connection((place.hostname, port), _TIMEOUT) as connection:
                    context.wrap_socket(connection, server_hostname=place.hostname).close()
            except ssl.SSLCertVerificationError as error:
                return error.verify_message.rstrip(".")
        return None
