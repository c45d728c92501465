"""What the benchmarks share. Import it first: it holds the process to one thread."""

import os
import platform
import sys
import time
import warnings
from pathlib import Path

os.environ.update(
    dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
)
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
warnings.simplefilter("ignore")


def table(title, header, rows):
    """Print rows as Markdown while they are being measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def scored(errors):
    """Arms, with the share of seconds kept."""
    from support.data import arms

    error, kept = arms(errors)
    return f"{error:.2f} ({100 * kept:.0f} %)"


def judged(errors, sd):
    """The shares of seconds shown and wrong, the shown ones' Arms, and how many their SD covers."""
    from support.data import arms, verdict

    shown, wrong, covered = verdict(errors, sd)
    return (
        f"shown {shown:.0%}, wrong {wrong:.1%}, Arms {arms(errors)[0]:.1f}, covered {covered:.0%}"
    )


def cpu_seconds(work, repeats=5, clock=time.process_time):
    """The least of several timings, after one untimed call if there are several."""
    if repeats > 1:
        work()
    times = []
    for _ in range(repeats):
        began = clock()
        work()
        times.append(clock() - began)
    return min(times)


def ward_hour(motion_spans=((300, 420), (1500, 1620), (2700, 2820)), **fields):
    """A simulated hour at 100 Hz, by default with a tenth of it in motion."""
    from oxbatch.simulator import Scenario, simulate

    scenario = Scenario(
        duration_s=3600, rate_hz=100, dip=5, motion="random", motion_spans=motion_spans, **fields
    )
    return simulate(scenario, seed=1).signal


def in_turns(works, rounds=9):
    """The least CPU time of each piece of work. They take turns, so all meet the same machine."""
    times = [[cpu_seconds(work, 1) for work in works] for _ in range(rounds + 1)]
    return [min(column) for column in zip(*times, strict=True)]


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next(
        (line.partition(": ")[2] for line in lines if line.startswith("model name")),
        platform.machine(),
    )
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"


def run_sections(sections):
    """Run the sections named on the command line, or all of them."""
    print(machine())
    by_name = {section.__name__: section for section in sections}
    for name in sys.argv[1:] or by_name:
        by_name[name]()
