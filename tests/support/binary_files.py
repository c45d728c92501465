"""Small binary files, written from their formats' specifications and not by their libraries."""

import gzip
import struct
import zlib

import h5py
import numpy as np

EPOCH_S = 1_773_527_400.0  # 2026-03-14 22:30 UTC


def edf(signals, *, records=None, onsets=None, kind="", record_s="1", bdf=False, fields=None):
    """``signals`` are labels with counts, a row a record. ``fields`` replace the first signal's."""
    width = 3 if bdf else 2
    blocks = {
        label: np.asarray(rows, "<i4")[..., None].view("u1")[..., :width].reshape(len(rows), -1)
        for label, rows in signals.items()
    }
    if onsets is not None:
        texts = b"".join(f"+{onset}\x14\x14".encode().ljust(24, b"\0") for onset in onsets)
        blocks["EDF Annotations"] = np.frombuffer(texts, "u1").reshape(len(onsets), -1)
    data, count = np.hstack(list(blocks.values())), len(blocks)
    columns = {
        "label": (16, list(blocks)),
        "transducer": (80, [""] * count),
        "unit": (8, ["mV"] * count),
        "low": (8, [0] * count),
        "high": (8, [1000] * count),
        "least": (8, [-2000] * count),
        "most": (8, [2000] * count),
        "filters": (80, [""] * count),
        "samples": (8, [block.shape[1] // width for block in blocks.values()]),
        "spare": (32, [""] * count),
    }
    for name, value in (fields or {}).items():
        columns[name][1][0] = value
    head = (
        f"{'ÿBIOSEMI' if bdf else '0':8}{'X':80}{'':80}14.03.2622.30.00{256 * (count + 1):<8}"
        f"{kind:44}{len(data) if records is None else records:<8}{record_s:8}{count:<4}"
    )
    head += "".join(str(value).ljust(size) for size, own in columns.values() for value in own)
    return head.encode("latin-1") + data.tobytes()


def wfdb_samples(frames, form):
    """The bytes of a signal file. In format 8, each signal starts from its first sample."""
    flat = np.ravel(frames).astype(np.int64)
    if form == "8":
        return np.diff(frames, axis=0, prepend=frames[:1]).astype("i1").tobytes()
    if form == "24":
        return flat.astype("<i4")[:, None].view("u1")[:, :3].tobytes()
    if form == "212":
        a, b = (np.append(flat, [0] * (len(flat) % 2)).astype(int) & 0xFFF).reshape(-1, 2).T
        return np.stack([a, (a >> 8) | (b >> 8 << 4), b], 1).astype("u1").tobytes()
    if form in ("310", "311"):
        a, b, c = (np.append(flat, [0] * (-len(flat) % 3)).astype(int) & 0x3FF).reshape(-1, 3).T
        if form == "311":
            return (a | b << 10 | c << 20).astype("<u4").tobytes()
        return np.stack([a << 1 | (c & 31) << 11, b << 1 | c >> 5 << 11], 1).astype("<u2").tobytes()
    dtype, offset = {
        "16": ("<i2", 0), "32": ("<i4", 0), "61": (">i2", 0), "80": ("u1", 128),
        "160": ("<u2", 32768),
    }[form]  # fmt: skip
    return (flat + offset).astype(dtype).tobytes()


def vital_packets(tracks, minutes_behind_utc=-540):
    """``tracks`` are names with a rate (0 for a numeric), a type, and records of time and value."""

    def text(value):
        return struct.pack("<I", len(value.encode())) + value.encode()

    def packet(kind, content):
        return struct.pack("<BI", kind, len(content)) + content

    codes = {"<f4": 1, "<f8": 2, "<i2": 5, "<u2": 6, "<i4": 7}
    content = b"VITA" + struct.pack("<IHhII", 3, 10, minutes_behind_utc, 0, 0)
    content += packet(9, struct.pack("<I", 1) + text("Monitor") * 2 + text("COM1"))
    timed = []
    for number, (name, (rate_hz, dtype, records)) in enumerate(tracks.items(), 1):
        head = struct.pack("<HBB", number, 1 if rate_hz else 2, codes[dtype]) + text(name)
        scale = struct.pack("<ffIfddBI", 0, 100, 0, rate_hz, 0.5, 10, 0, 1)
        content += packet(0, head + text("" if rate_hz else "%") + scale)
        for time_s, values in records:
            body = struct.pack("<I", len(values)) if rate_hz else b""
            body += np.asarray(values, dtype).tobytes()
            timed.append(
                (time_s, packet(1, struct.pack("<HdH", 10, EPOCH_S + time_s, number) + body))
            )
    return content + b"".join(record for _, record in sorted(timed, key=lambda item: item[0]))


def vital(tracks, **options):
    return gzip.compress(vital_packets(tracks, **options), mtime=0)


def xdf(streams, *, miscount=0):
    """``streams`` are names with a rate, labels, stamps, rows of values and a clock offset."""

    def chunk(kind, content):
        return struct.pack("<BIH", 4, len(content) + 2, kind) + content

    opened = b"<info><version>1.0</version><datetime>2026-03-14T22:30:00+0100</datetime></info>"
    content = b"XDF:" + chunk(1, opened)
    for number, (name, (rate_hz, labels, stamps, rows, offset_s)) in enumerate(streams.items(), 1):
        own = struct.pack("<I", number)
        channels = "".join(f"<channel><label>{label}</label></channel>" for label in labels)
        header = (
            f"<info><name>{name}</name><type>Other</type><channel_count>{len(labels)}"
            f"</channel_count><nominal_srate>{rate_hz}</nominal_srate><channel_format>float32"
            f"</channel_format><desc><channels>{channels}</channels></desc></info>"
        )
        content += chunk(2, own + header.encode())
        samples = [
            struct.pack(f"<Bd{len(labels)}f", 8, stamp, *row)
            for stamp, row in zip(stamps, rows, strict=True)
        ]
        for first in range(0, len(samples), 64):
            part = samples[first : first + 64]
            content += chunk(3, own + struct.pack("<BI", 4, len(part)) + b"".join(part))
        for stamp in (stamps[0], stamps[-1]):
            content += chunk(4, own + struct.pack("<dd", stamp, offset_s))
        footer = f"<info><sample_count>{len(samples) + miscount}</sample_count></info>"
        content += chunk(6, own + footer.encode())
    return content


def acq(channels, rate_hz, segments=(0,)):
    """Version 3.7. ``channels`` are names with a divider and counts, worth 0.5 each, from 10."""
    head = struct.pack("<hIihhhd", 0, 38, 1900, len(channels), 0, 0, 1000 / rate_hz).ljust(
        1900, b"\0"
    )
    for number, (name, (divider, counts)) in enumerate(channels.items()):
        own = struct.pack(
            "<ih40s22x20siddh", 252, number, name.encode(), b"V", len(counts), 0.5, 10, number
        )
        head += own.ljust(250, b"\0") + struct.pack("<h", divider)
    head += struct.pack("<hh", 4, 0) + struct.pack("<hh", 2, 2) * len(channels)
    order = sorted(
        (index * divider, number, count)
        for number, (divider, counts) in enumerate(channels.values())
        for index, count in enumerate(counts)
    )
    markers = b"".join(
        struct.pack("<ihhhh", at, 0, 0, 0, 9) + b"Segment %d\0" % number
        for number, at in enumerate(segments, 1)
    )
    samples = np.array([count for _, _, count in order], "<i2").tobytes()
    return head + samples + struct.pack("<ii", len(markers), len(segments)) + markers


def matlab_73(path, variables):
    """Dicts are structs, lists of dicts are arrays of structs, and other lists are cells."""

    def put(group, name, value):
        kind = "double"
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, member in value.items():
                put(node, field, member)
        elif isinstance(value, list) and isinstance(value[0], dict):
            node, kind = group.create_group(name), "struct"
            for field in value[0]:
                node[field] = references([element[field] for element in value])
        elif isinstance(value, list):
            node, kind = group.create_dataset(name, data=references(value)), "cell"
        elif isinstance(value, str | tuple):
            rows = [list(map(ord, row)) for row in np.atleast_1d(value)]
            node, kind = group.create_dataset(name, data=np.array(rows, "<u2").T), "char"
        else:
            node = group.create_dataset(name, data=np.atleast_2d(value).astype(float).T)
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    def references(values):
        held = [put(store, str(next(numbers)), value).ref for value in values]
        return np.array(held, h5py.ref_dtype)[:, None]

    with h5py.File(path, "w", userblock_size=512) as file:
        store, numbers = file.create_group("#refs#"), iter(range(10**6))
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def matlab_matrix(kind, shape, content, *, name=b"red", compress=False, length=None):
    """One element of a version 5 file, whose ``length`` may be misstated."""
    body = struct.pack("<8I", 6, 8, kind, 0, 5, 8, *shape)
    body += struct.pack("<II", 1, len(name)) + name.ljust(-(-len(name) // 8) * 8, b"\0") + content
    element = struct.pack("<II", 14, length or len(body)) + body
    return (
        struct.pack("<II", 15, len(packed := zlib.compress(element))) + packed
        if compress
        else element
    )


MATLAB_HEADER = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
