"""What a run tells its caller."""

from dataclasses import dataclass, field


@dataclass
class RunReport:
    """What a run did."""

    recordings: int
    failures: dict[str, str]
    """By recording, why it has no complete results."""
    calibrations: list[str]
    computed_parts: int = 0
    computed_s: int = 0
    """Seconds of signal in the work that was still to do."""
    backends: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    elapsed_s: float = 0.0
    busy_s: float = 0.0
    """Time that the workers spent on shards, summed."""
    analysis_s: float = 0.0
    """The part of that which was analysis and not reading, summarising or writing."""

    def __str__(self) -> str:
        done = f"{self.recordings - len(self.failures)} of {self.recordings} recordings done"
        work = "nothing to compute"
        if self.computed_parts:
            work = f"{self.computed_s / 3600:.2f} h analysed in {self.elapsed_s:.1f} s"
            work += f" on {', '.join(self.backends)}" if self.backends else ""
        curves = ", ".join(self.calibrations)
        return f"{done}; {work}." + (f" Calibration: {curves}." if curves else "")
