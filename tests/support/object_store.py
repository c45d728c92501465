"""An S3 server on loopback, which counts requests and can be made unreliable."""

import io
import logging
import socket
import threading
from contextlib import contextmanager, suppress
from functools import cache
from types import SimpleNamespace

import s3fs
from moto.server import create_backend_app
from werkzeug.serving import WSGIRequestHandler, make_server
from werkzeug.test import run_wsgi_app
from werkzeug.wsgi import get_input_stream

SECRET = "wJalrXUtnFEMI-not-a-real-secret"
_application = cache(create_backend_app)


class _KeepingAlive(WSGIRequestHandler):
    """As S3 does. A new connection and thread for each request cost more than the request."""

    disable_nagle_algorithm = True

    def setup(self):
        super().setup()
        self.server.connections.append(self.connection)

    def run_wsgi(self):
        environ = self.make_environ()
        environ["wsgi.input"] = io.BytesIO(get_input_stream(environ).read())
        pieces, status, headers = run_wsgi_app(self.server.app, environ, buffered=True)
        content = b"".join(pieces)
        if self.command != "HEAD":
            headers["Content-Length"] = len(content)
        head = f"HTTP/1.1 {status}\r\n{headers}".encode("latin-1")
        self.wfile.write(head + content * (self.command != "HEAD"))


@contextmanager
def object_store(set_environment):
    """Its ``fails(method, path)`` says whether to answer a request with an error."""
    state = SimpleNamespace(
        fails=lambda *_: False, failed=0, requests=0, status="503 Slow Down", code="SlowDown"
    )
    moto, one_at_a_time = _application("s3"), threading.Lock()

    def unreliable(environ, start_response):
        if not state.fails(environ["REQUEST_METHOD"], environ["PATH_INFO"]):
            with one_at_a_time:  # S3's conditional writes are atomic; moto's are not.
                state.requests += 1
                return moto(environ, start_response)
        state.failed += 1
        start_response(state.status, [("Content-Type", "application/xml")])
        return [
            f"<Error><Code>{state.code}</Code><Message>Not now, {SECRET}</Message></Error>".encode()
        ]

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, unreliable, threaded=True, request_handler=_KeepingAlive)
    server.connections = []
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    environment = {
        "ENDPOINT_URL": f"http://127.0.0.1:{server.port}",
        "ACCESS_KEY_ID": "testing-key",
        "SECRET_ACCESS_KEY": SECRET,
        "DEFAULT_REGION": "us-east-1",
    }
    for name, value in environment.items():
        set_environment(f"AWS_{name}", value)
    state.files = s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)
    state.url = f"s3://bucket-{server.port}"
    state.files.mkdir(state.url)
    try:
        yield state
    finally:
        server.shutdown()
        for connection in server.connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
