"""Run an archive on SLURM through dask-jobqueue. Options not listed here go to `oxbatch run`.

Other users share a cluster's network, so every connection needs the TLS certificate.
"""

import argparse
import sys

from dask_jobqueue import SLURMCluster
from distributed import Security

from oxbatch.cli import main as oxbatch


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--interface", required=True, help="the private network, such as ib0")
    parser.add_argument("--queue")
    parser.add_argument("--jobs", type=int, default=4)
    parser.add_argument("--cores", type=int, default=8, help="workers in each job")
    parser.add_argument("--gpus", type=int, default=0, help="cards in each job")
    parser.add_argument("--walltime", default="04:00:00")
    for name in ("ca", "cert", "key"):
        parser.add_argument(f"--tls-{name}", required=True, help="a PEM file on a shared disk")
    own, rest = parser.parse_known_args()

    identity = {
        f"tls_{role}_{part}": path
        for role in ("client", "scheduler", "worker")
        for part, path in (("cert", own.tls_cert), ("key", own.tls_key))
    }
    # SLURM lists a job's cards in CUDA_VISIBLE_DEVICES, and the workers share out those.
    on_cards = ["--preload-nanny", "oxbatch.cluster.on_cards"] if own.gpus else []
    with SLURMCluster(
        queue=own.queue,
        cores=own.cores,
        processes=own.cores,
        memory=f"{2 * own.cores}GiB",
        walltime=own.walltime,
        interface=own.interface,
        protocol="tls://",
        security=Security(require_encryption=True, tls_ca_file=own.tls_ca, **identity),
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0", *on_cards],
        job_extra_directives=[f"--gres=gpu:{own.gpus}"] if own.gpus else [],
    ) as cluster:
        cluster.scale(jobs=own.jobs)
        with cluster.get_client() as client:
            client.wait_for_workers(1)  # A queue may take longer than `run` would wait.
        tls = [f"--tls-{name}={getattr(own, f'tls_{name}')}" for name in ("ca", "cert", "key")]
        return oxbatch(["run", *rest, f"--scheduler={cluster.scheduler_address}", *tls])


if __name__ == "__main__":
    sys.exit(main())
