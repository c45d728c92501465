"""Bokeh is installed for the pages, and must not wake Dask's dashboards."""

import sys

import psutil
from support.patients import patient

import oxbatch
from oxbatch.cluster.dask_pool import DaskPool


def test_a_local_cluster_listens_on_loopback_and_serves_no_dashboard(tmp_path, monkeypatch):
    start, hosts, loaded = DaskPool._start, set(), []

    def watched(self, workers):
        client = start(self, workers)
        pids = client.run(lambda: psutil.Process().pid).values()
        for process in map(psutil.Process, (None, *pids)):
            hosts.update(c.laddr.ip for c in process.net_connections() if c.status == "LISTEN")
        loaded.extend(client.run(lambda: "bokeh.server" in sys.modules).values())
        loaded.append(bool(client.cluster.scheduler.http_application.applications))
        return client

    monkeypatch.setattr(DaskPool, "_start", watched)
    archive = oxbatch.Archive(tmp_path / "archive", create=True)
    archive.add("a", patient(seconds=10)[0], rate_hz=62.5, wavelengths_nm=(660, 940))
    oxbatch.run(archive, tmp_path / "results", workers=1, backend="numpy")
    assert hosts == {"127.0.0.1"} and loaded == [False, False]
