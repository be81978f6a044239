"""A loopback HTTP server whose every answer, good or bad, a test writes."""

import datetime
import ipaddress
import re
import ssl
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import chain
from types import SimpleNamespace

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(OSError):  # clients hang up on purpose
            super().handle()

    def do_GET(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        seen = ("command", "path", "headers", "body", "client_address")
        self.server.requests.append(SimpleNamespace(**{name: getattr(self, name) for name in seen}))
        self.server.answer(self)

    do_POST = do_PUT = do_GET

    def uploaded(self):
        """The pieces of the request's body, as they arrive."""
        if self.headers.get("Transfer-Encoding") != "chunked":
            yield self.body
            return
        while size := int(self.rfile.readline().strip() or b"0", 16):
            yield self.rfile.read(size + 2)[:-2]
        self.rfile.readline()

    def reply(self, body=b"", status=200, headers=None):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(name, value)
        self.end_headers()
        self.server.sent += len(body)
        self.wfile.write(body)

    def reply_in_range(self, content, headers=None):
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if not asked:
            self.reply(content, headers=headers)
        elif part := content[(start := int(asked[1])) : int(asked[2]) + 1]:
            sent = f"bytes {start}-{start + len(part) - 1}/{len(content)}"
            self.reply(part, 206, {"Content-Range": sent, **(headers or {})})
        else:
            self.reply(status=416, headers={"Content-Range": f"bytes */{len(content)}"})

    def reply_without_length(self, pieces):
        self.send_response(200)
        self.send_header("Transfer-Encoding", "chunked")
        self.end_headers()
        for piece in chain(pieces, [b""]):
            self.server.sent += len(piece)
            self.wfile.write(b"%x\r\n%s\r\n" % (len(piece), piece))

    def log_message(self, *_):
        pass


@contextmanager
def scripted_server(answer, tls=None):
    """`answer(request)` calls `request.reply`. The server has a `url`, logs `requests`, and
    counts the bytes of bodies `sent`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.answer, server.requests, server.sent = answer, [], 0
        server.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def self_signed(path):
    """A server's TLS context. Its certificate, for SSL_CERT_FILE, goes to `path`."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=test")
    validity = datetime.datetime(2020, 1, 1), datetime.datetime(2120, 1, 1)
    hosts = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, *validity)
    certificate = builder.add_extension(hosts, critical=False).sign(key, hashes.SHA256())
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    path.write_bytes(certificate.public_bytes(pem) + private)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(path)
    return tls
