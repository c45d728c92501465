"""An S3 server on loopback, which counts requests and can be made unreliable."""

import logging
import threading
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace

import s3fs
from moto.server import create_backend_app
from werkzeug.serving import make_server

SECRET = "wJalrXUtnFEMI-not-a-real-secret"
_application = cache(create_backend_app)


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
        environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        start_response(state.status, [("Content-Type", "application/xml")])
        return [
            f"<Error><Code>{state.code}</Code><Message>Not now, {SECRET}</Message></Error>".encode()
        ]

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, unreliable, threaded=True)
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
