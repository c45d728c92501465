"""Take a file through a private archive and results, which are gone afterwards."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from oxbatch.archive import Archive
from oxbatch.archive.recording import group_name
from oxbatch.cluster.ingesting import ingest
from oxbatch.cluster.runner import run
from oxbatch.errors import require, unknown
from oxbatch.results import Results
from oxbatch.system.progress import Progress
from oxbatch.system.storage import PathLike


@contextmanager
def analysed(
    source: PathLike,
    recording: str | None,
    reading: Mapping[str, Any],
    analysis: Mapping[str, Any],
    progress: Progress,
) -> Iterator[tuple[Results, str, str]]:
    """The results, the recording's id, and what was taken for what.

    ``reading`` and ``analysis`` are keywords of `ingest` and `run`.
    """
    with TemporaryDirectory(prefix="oxbatch-page-") as folder:
        place, out = Path(folder, "archive"), Path(folder, "results")
        report = ingest(source, place, workers=1, **reading)
        ids = list(dict.fromkeys(result.id for result in report.results))
        require(
            recording or len(ids) == 1,
            f"{source} holds {len(ids)} recordings. Name one after it: {', '.join(ids[:10])}.",
        )
        id = recording or ids[0]
        if id not in ids:
            raise unknown("recording", id, ids)
        own = [result for result in report.results if result.id == id]
        failed = [str(result) for result in own if result.status == "failed"]
        require(not failed, "\n".join(failed))
        taken = " ".join(text for result in own for text in (result.message, *result.notes))
        progress.say(f"{id}: {taken}")
        for remark in report.remarks:
            progress.say(f"note: {remark}")
        archive = Archive(place)
        for other in set(archive.ids()) - {id}:
            archive.location.remove_folder(group_name(other))
        run(archive, out, **analysis)
        yield Results(out), id, taken
