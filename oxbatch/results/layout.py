"""Which parts share a pack.

A file can only be rewritten whole. So the *open* parts, which an append would replace, lie in small
packs, and only those that no append can change are gathered into large ones.
"""

from collections.abc import Iterable, Mapping, Set

from .names import key_of
from .snapshot import Pack, Place

PACK_ROWS = 3_500_000
"""In all the tables of a large pack: about 400 hours, or 100 MB."""

_SMALL_PACKS_A_LARGE = 16
_GROWTH = 2
"""How far the parts in a pack may outgrow it before some must leave."""
_ROWS_A_PART = 200
"""What a part counts for besides its rows, so that a pack does not hold countless tiny ones."""
_NARROW = {"reference": 3}
"""How many rows of a table take the room of one in the others."""


def lay_out(
    packs: Iterable[Pack], places: Mapping[str, Place], open_parts: Set[str]
) -> tuple[dict[str, list[str]], set[str]]:
    """The parts of each slot, and the slots that have lost a part to another.

    A part stays in the pack of the one that it replaces. A new one joins its recording's in a pack
    that changes anyway, if there is room, or else goes to the last pack or a later one.
    """
    small = PACK_ROWS // _SMALL_PACKS_A_LARGE
    weights = {name: _weight(place) for name, place in places.items()}
    slots: dict[str, list[str]] = {}
    homes: dict[str, str] = {}
    stored: set[str] = set()
    for pack in sorted(packs, key=lambda pack: pack.slot):
        slots[pack.slot] = []
        homes |= dict.fromkeys(map(_stretch, pack.parts), pack.slot)
        stored.update(pack.parts)
    filled, homeless, shedding = dict.fromkeys(slots, 0), [], set()
    changing = {}

    def put(name: str, slot: str, limit: int) -> bool:
        if fits := not filled[slot] or filled[slot] + weights[name] <= limit:
            slots[slot].append(name)
            filled[slot] += weights[name]
        return fits

    # Open parts come last, so that they are the ones to leave a pack that is no longer small.
    for name in sorted(places, key=lambda name: (name in open_parts, name)):
        home = homes.get(_stretch(name))
        if home and put(name, home, _GROWTH * (small if name in open_parts else PACK_ROWS)):
            changing[key_of(name)] = None if name in stored else home
        else:
            homeless.append(name)
            shedding |= {home} if home else set()

    # A large pack is made in one run and never added to, as that would rewrite it.
    in_bulk = sum(weights[name] for name in homeless if name not in open_parts) > small
    last = max(slots, default="")
    last = "" if in_bulk or last in shedding else last
    for name in homeless:
        near = changing.pop(key_of(name), None)
        if near and near not in shedding and put(name, near, _GROWTH * small):
            changing[key_of(name)] = near
            continue
        limit = PACK_ROWS if in_bulk and name not in open_parts else small
        while not last or not put(name, last, limit):
            last = f"part-{len(slots):06}"
            slots[last], filled[last] = [], 0
    return {slot: sorted(parts) for slot, parts in slots.items()}, shedding


def _weight(place: Place) -> int:
    rows = (count // _NARROW.get(table, 1) for table, (_, count) in place.rows.items())
    return _ROWS_A_PART + sum(rows)


def _stretch(part: str) -> str:
    """What a part's name shares with those that replace it."""
    return part.rpartition(".")[0]
