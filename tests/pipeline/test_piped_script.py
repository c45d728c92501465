"""Workers read the main script again, and one that came down a pipe is gone by then."""

import subprocess
import sys

SCRIPT = """
import numpy as np, oxbatch
archive = oxbatch.Archive("archive", create=True)
archive.add("bed", np.ones((2, 500)), rate_hz=50, wavelengths_nm=(660, 940))
try:
    oxbatch.run(archive, "results", workers=1)
except oxbatch.InputError as error:
    print(error)
print("failures:", len(oxbatch.run(archive, "results", workers=0).failures))
"""


def test_a_piped_script_is_refused_workers_with_a_remedy_that_works(tmp_path):
    done = subprocess.run(
        [sys.executable, "-"], input=SCRIPT, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert "<stdin> is not a file" in done.stdout and "workers=0" in done.stdout
    assert "failures: 0" in done.stdout
