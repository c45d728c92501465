"""Prefect's server on loopback, for one command. It is run as a script, and imports no oxbatch.

It prints its address once it answers, and ends when its standard input does. Unlike the one that
Prefect would start, it loads no migrations for a database that is known to need none, and has no
blocks and no automations, which no flow here uses.
"""

import asyncio
import gc
import os
import socket
import sqlite3
import sys
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

_SETTINGS = {
    "PREFECT_UI_ENABLED": "false",
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    "PREFECT_LOGGING_LEVEL": "CRITICAL",
    "PREFECT_SERVER_LOGGING_LEVEL": "CRITICAL",
    # Two of its libraries would search for plug-ins and rewrite their own source on import.
    "PYDANTIC_DISABLE_PLUGINS": "__all__",
    "PY_KEY_VALUE_DISABLE_BEARTYPE": "true",
}
_ASKED = ("/admin", "/csrf-token", "/flows", "/flow_runs", "/artifacts", "/logs", "/events")
_LAST_RECORDS_S, _IDLE_S = 2.0, 0.05
_migrating, _answering = threading.Lock(), threading.Event()


def _end_with_the_command() -> None:
    sys.stdin.buffer.read()
    # Tasks are recorded from a queue, a moment after they are told.
    deadline = time.monotonic() + _LAST_RECORDS_S
    while _answering.is_set() and time.monotonic() < deadline:
        used = time.process_time()
        time.sleep(_IDLE_S)
        if time.process_time() - used < _IDLE_S / 10:
            break
    # Whatever else it has written to the database is in whole transactions.
    with _migrating:
        os._exit(0)


def _revision(database_url: str) -> str | None:
    """Of a SQLite database that has one."""
    kind, _, path = database_url.partition(":///")
    if kind.startswith("sqlite") and os.path.isfile(path):
        with suppress(sqlite3.Error), closing(sqlite3.connect(path)) as database:
            return str(database.execute("select version_num from alembic_version").fetchall())
    return None


async def _migrate() -> None:
    import prefect
    from filelock import FileLock
    from prefect.server.database import provide_database_interface
    from prefect.settings import get_current_settings

    home, database = get_current_settings().home, provide_database_interface()
    home.mkdir(parents=True, exist_ok=True)
    note = Path(home, "oxbatch-migrated")

    def state() -> str | None:
        revision = _revision(database.database_config.connection_url)
        return revision and f"{prefect.__version__} {revision}"

    # Two first starts at once would race to create the database.
    with FileLock(home / "oxbatch-start.lock"), _migrating:
        if not note.exists() or note.read_text() != state():
            await database.create_db()
            note.write_text(state() or "")


async def _serve() -> None:
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    if settings.api.url or not settings.server.ephemeral.enabled:
        return
    import uvicorn
    from prefect.server.api import server as api

    # FastAPI builds each router when a request first passes it, so those that a flow asks go first.
    if routers := getattr(api, "API_ROUTERS", ()):
        api.API_ROUTERS = tuple(sorted(routers, key=lambda router: router.prefix not in _ASKED))
    app = api.create_app(ephemeral=True)
    gc.freeze()
    gc.enable()
    gc.set_threshold(50_000, 20, 20)
    await _migrate()
    listener = socket.create_server(("127.0.0.1", 0))
    server = uvicorn.Server(uvicorn.Config(app, log_level="critical", lifespan="on"))
    serving = asyncio.create_task(server.serve([listener]))
    while not server.started and not serving.done():
        await asyncio.sleep(0.01)
    if server.started:
        _answering.set()
        print(f"http://127.0.0.1:{listener.getsockname()[1]}/api", file=_command, flush=True)
    await serving


if __name__ == "__main__":
    gc.disable()  # Imports make many objects and no garbage.
    # Nothing that a library prints may pass for the address.
    _command, sys.stdout = sys.stdout, sys.stderr
    os.environ.update(_SETTINGS)
    threading.Thread(target=_end_with_the_command, daemon=True).start()
    try:
        asyncio.run(_serve())
    finally:
        os._exit(1)
