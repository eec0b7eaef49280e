"""What a client shows the broker, from the files and the variable that the configuration names."""

import os
import ssl
from pathlib import Path

from daemon.config import PASSWORD_VARIABLE, MqttSettings, TlsSettings
from optimiser.errors import Fault, InputError, refuse
from optimiser.files.text import read_text


class Credentials:
    """The password and the TLS context, read now. Raises `InputError` with every file that cannot be used."""

    def __init__(self, settings: MqttSettings) -> None:
        self._faults: list[Fault] = []
        self.password = os.environ.get(PASSWORD_VARIABLE) or self._secret(settings.password_file, "mqtt.password_file")
        if self.password and settings.username is None:
            self._faults.append(Fault("mqtt.username", "is missing", f"{PASSWORD_VARIABLE} needs a user"))
        tls = TlsSettings() if settings.tls is True else settings.tls
        self.tls_context = self._context(tls) if tls else None
        refuse(self._faults)

    def _secret(self, file: str | None, place: str) -> str | None:
        try:
            return None if file is None else read_text(Path(file)).rstrip("\r\n")
        except (InputError, OSError):
            # The reader's own message may quote what it could not decode.
            self._faults.append(Fault(place, f"{file} cannot be read", "name a UTF-8 file that holds only the secret"))
            return None

    def _context(self, tls: TlsSettings) -> ssl.SSLContext | None:
        context = None
        try:
            context = ssl.create_default_context(cafile=tls.ca_file)
        except OSError as error:
            self._faults.append(Fault("mqtt.tls.ca_file", f"{tls.ca_file} cannot be used: {error.strerror}"))
        # With no password at all, OpenSSL would prompt on the terminal.
        password = self._secret(tls.key_password_file, "mqtt.tls.key_password_file") or ""
        try:
            if tls.cert_file is not None:
                (context or ssl.create_default_context()).load_cert_chain(tls.cert_file, tls.key_file, password)
        except OSError as error:
            cause = f"{tls.cert_file} cannot be used with its key: {error.strerror}"
            remedy = "both are PEM files, and an encrypted key needs its key_password_file"
            self._faults.append(Fault("mqtt.tls.cert_file", cause, remedy))
        return context
