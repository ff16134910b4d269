"""A real SMTP server on loopback, which keeps what it is sent."""

import asyncio
import datetime
import email
import email.policy
import ipaddress
import re
import ssl
import threading
from types import SimpleNamespace

from aiosmtpd.smtp import SMTP, AuthResult
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


def make_certificate(path, host="127.0.0.1"):
    """Writes a key and a certificate that is its own authority to one file."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=mail"), datetime.timedelta(days=1)
    names = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(host))])
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(names, critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    path.write_bytes(private + certificate.public_bytes(pem))
    return path


class MailServer:
    """Serves inside `with`. `tls` is None, "starttls" or "implicit"; `login` is a pair."""

    def __init__(self, tls=None, certificate=None, login=None):
        self.tls, self.login = tls, login
        # Each has `recipients` and `encrypted`, from its envelope and its connection.
        self.messages = []
        # What to refuse: "RCPT" for the mailbox, "RELAY" for us, or "DATA".
        self.refuses = None
        self.rcpt_reply = "550 No such user"
        self._context = None
        if tls:
            self._context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            self._context.load_cert_chain(certificate)

    def __enter__(self):
        started = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(started)))
        self._thread.start()
        assert started.wait(30)
        return self

    def __exit__(self, *details):
        self._stop()
        self._thread.join()

    def settings(self, **more):
        scheme = "smtps" if self.tls == "implicit" else "smtp"
        return {"url": f"{scheme}://127.0.0.1:{self.port}", "sender": "no-reply@app.test"} | more

    @property
    def text(self):
        return self.messages[-1].get_content()

    @property
    def link(self):
        return re.search(r"https?://\S+", self.text)[0]

    @property
    def code(self):
        return re.search(r"\b\d{8}\b", self.text)[0]

    async def _serve(self, started):
        loop, stopped, sessions = asyncio.get_running_loop(), asyncio.Event(), []
        self._stop = lambda: loop.call_soon_threadsafe(stopped.set)

        def session():
            sessions.append(
                SMTP(
                    SimpleNamespace(handle_RCPT=self._recipient, handle_DATA=self._data),
                    hostname="mail.test",
                    enable_SMTPUTF8=True,
                    tls_context=self._context if self.tls == "starttls" else None,
                    auth_required=bool(self.login) and self.tls == "starttls",
                    auth_require_tls=self.tls != "implicit",
                    authenticator=self._authenticate,
                )
            )
            return sessions[-1]

        implicit = self._context if self.tls == "implicit" else None
        server = await loop.create_server(session, "127.0.0.1", 0, ssl=implicit)
        self.port = server.sockets[0].getsockname()[1]
        started.set()
        await stopped.wait()
        server.close()
        for _ in range(3):  # A connection that has just been accepted gets its transport only now.
            await asyncio.sleep(0)
        for each in sessions:
            if each.transport:
                each.transport.abort()
        await asyncio.sleep(0)

    def _authenticate(self, server, session, envelope, mechanism, given):
        good = (given.login.decode(), given.password.decode()) == self.login
        return AuthResult(success=good, handled=False)

    async def _recipient(self, server, session, envelope, recipient, options):
        if self.refuses == "RELAY" or (self.login and not session.authenticated):
            return "550 5.7.1 Not for you"
        if self.refuses == "RCPT":
            return self.rcpt_reply
        envelope.rcpt_tos.append(recipient)
        return "250 OK"

    async def _data(self, server, session, envelope):
        if self.refuses == "DATA":
            return "451 Try later"
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        message.recipients = envelope.rcpt_tos
        message.encrypted = server.transport.get_extra_info("ssl_object") is not None
        self.messages.append(message)
        return "250 OK"
