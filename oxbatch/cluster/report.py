"""What a run tells its caller."""

from dataclasses import dataclass, field


@dataclass
class RunReport:
    """What `run` did. Printing it gives one line.

    Examples
    --------
    >>> print(oxbatch.run("ward.zarr", "results", calibration="curve.json"))
    4 of 4 recordings done; nothing to compute. Calibration: simulated sensor.
    """

    recordings: int
    """The number of recordings in the archive, those that failed included."""
    failures: dict[str, str]
    """By recording, why it has no complete results."""
    calibrations: list[str]
    """The names of the curves that the results rest on."""
    computed_parts: int = 0
    """The number of parts of the results that this run computed."""
    computed_s: int = 0
    """Seconds of signal in the work that was still to do."""
    backends: list[str] = field(default_factory=list)
    """The back ends that computed them."""
    warnings: list[str] = field(default_factory=list)
    """What may change how the numbers should be read, such as a sensor's fault."""
    elapsed_s: float = 0.0
    """The seconds that the run took."""
    busy_s: float = 0.0
    """The seconds that the workers spent on shards, summed."""
    analysis_s: float = 0.0
    """The seconds of that which were analysis, and not reading, summarising or writing."""

    def __str__(self) -> str:
        done = f"{self.recordings - len(self.failures)} of {self.recordings} recordings done"
        work = "nothing to compute"
        if self.computed_parts:
            work = f"{self.computed_s / 3600:.2f} h analysed in {self.elapsed_s:.1f} s"
            work += f" on {', '.join(self.backends)}" if self.backends else ""
        curves = ", ".join(self.calibrations)
        return f"{done}; {work}." + (f" Calibration: {curves}." if curves else "")
