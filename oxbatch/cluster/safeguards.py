"""What a run refuses to do to results that exist, unless it is told to."""

from collections import Counter
from collections.abc import Mapping, Set
from typing import Any

from oxbatch.archive import Archive
from oxbatch.errors import InputError, require
from oxbatch.results.names import INDEX, NEXT, RECEIPTS, RUN, WORK, recording_key
from oxbatch.system.storage import Location


def check_output(
    out: Location, earlier: Mapping[str, Any] | None, archive: Archive, *, force: bool
) -> None:
    require(
        not f"{out}/".startswith(f"{archive.location}/"),
        f"{out} lies inside the archive. Put the results beside it.",
    )
    if earlier is None:
        if not {RUN, INDEX, WORK, RECEIPTS, NEXT} & set(out.names()):
            out.require_free("an oxbatch results folder")
    elif earlier["archive_identity"] != archive.identity and not force:
        was = earlier["archive"]
        which = f"which was also at {was}" if was == archive.location.url else was
        raise InputError(
            f"{out} holds the results of another archive ({which}), and nothing was changed. "
            "Check that the archive's disk is mounted, give another --out, or give --force to "
            "replace those results."
        )


def check_losses(
    out: Location, before: Set[str], after: Set[str], failures: Mapping[str, str]
) -> None:
    """Refuse to lose most of the recordings that have results. The sets hold their keys."""
    lost = before - after
    if 2 * len(lost) <= len(before):
        return
    failed = {id: problem for id, problem in failures.items() if recording_key(id) in lost}
    causes = []
    if len(failed) < len(lost):
        causes.append(
            f"{len(lost) - len(failed)} are no longer in the archive; check that it is the right "
            "one, and whole."
        )
    if failed:
        commonest = Counter(failed.values()).most_common(1)[0][0]
        example = next(id for id, problem in failed.items() if problem == commonest)
        causes.append(f"{len(failed)} failed, such as {example}: {commonest}")
    raise InputError(
        f"This run would lose {len(lost)} of the {len(before)} recordings in {out}, so the results "
        f"were not changed. {' '.join(causes)} If that loss is meant, give --force."
    )
