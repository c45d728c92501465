"""Small exports in folders and zips, and what an archive holds of them."""

import gzip
import io
import zipfile

import numpy as np

import oxbatch


def samples(seed, rows=300):
    return np.random.default_rng(seed).integers(1000, 2000, rows)


def csv(seed, rows=300):
    """One pleth channel at 50 Hz, which ingest does not have to analyse."""
    lines = (f"{row / 50},{value}\n" for row, value in enumerate(samples(seed, rows)))
    return ("time,pleth\n" + "".join(lines)).encode()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with io.BytesIO() as content:
        with zipfile.ZipFile(content, "w", method) as packed:
            for name, member in files.items():
                packed.writestr(name, member)
        return content.getvalue()


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def every_layout():
    """A file, a gzipped one, a WFDB record in segments, a folder of channels, and others."""

    def header(name):
        return f"{name} 1 50 300\n{name}.dat 16 1 16 0 0 0 0 PLETH\n".encode()

    def column(seed):
        return "\n".join(map(str, samples(seed))).encode()

    return {
        "a.csv": csv(1),
        "deep/b.csv.gz": gzip.compress(csv(2), mtime=0),
        "wfdb/whole.hea": b"whole/2 1 50 600\nw1 300\nw2 300\n",
        "wfdb/w1.hea": header("w1"),
        "wfdb/w2.hea": header("w2"),
        "wfdb/w1.dat": samples(3).astype("<i2").tobytes(),
        "wfdb/w2.dat": samples(4).astype("<i2").tobytes(),
        "probe/red.log": column(5),
        "probe/ir.log": column(6),
        "beds.csv": b"file,subject,sensor\na.csv,P1,clip\n",
        "photo.jpg": b"\xff\xd8",
    }


def stored(archive):
    """By id, all that the archive says of each recording, its samples' checksums included."""
    archive = oxbatch.Archive(archive)
    assert archive.verify() == []
    return {recording.id: recording for recording in archive.survey()[0]}


def statuses(report):
    return {result.id: result.status for result in report.results}
