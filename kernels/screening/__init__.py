"""The passes of screening that read every sample, at the recording's own rate.

Blocks lie end to end in (row, sample) arrays. Each kernel is told where its windows start, and
reads nothing of another block.

| Module | Job |
|---|---|
| `level` | From counts to the level, and from that to one with its faults cut out |
| `windows` | What each half second holds, from which the host knows where to look |
| `duplicates` | Buffers that repeat, and one channel stored twice |
| `flicker` | A lamp's flicker |
"""
