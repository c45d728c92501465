"""A curve's C header is compiled, and run against the curve."""

import io
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import oxbatch
from oxbatch import Curve
from oxbatch.sensors.curve import UNCALIBRATED
from oxbatch.simulator import matching_curve

HOSTILE = '*/ "\\\n#error ??/ {{ 7 }} %s é\0 9 \\'
CURVES = {
    "linear": replace(UNCALIBRATED, name=HOSTILE, sensor=HOSTILE),
    "quadratic": Curve("quadratic", (104, -12, -9), (0.4, 1.4)),
    "rational": matching_curve(),
    "lookup": Curve("lookup", (101, 97, 85, 70), (0.3, 1.7), knots=(0.4, 0.55, 1.0, 1.5)),
    "composite": Curve(
        "linear", (110, -25), (-0.2, 1.6), wavelengths_nm=(940, 660, 730),
        numerator=(0.1, 1.2, -0.4), denominator=(0.9, 0.05, 0.1),
    ),
}  # fmt: skip
MAIN = """
#include <stdio.h>
#define SHOW(p) { float s; int16_t h; int a = p##_spo2(r, &s), b = p##_spo2_fixed(q, &h); \\
                  printf("%d %f %d %d ", a, s, b, h); }
int main(int count, char **words) {
    float r; int q;
    (void)words;
    if (count > 1) return fwrite(LINEAR_NAME, 1, sizeof LINEAR_NAME - 1, stdout) == 0;
    while (scanf("%f %d", &r, &q) == 2) {
        float pulse[COMPOSITE_CHANNELS] = {0.02f, 0.02f * r, 0.013f};
        SHOW(linear) SHOW(quadratic) SHOW(rational) SHOW(lookup) SHOW(composite)
        printf("%f\\n", composite_ratio(pulse));
    }
    return 0;
}
"""


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    if not shutil.which("gcc"):
        pytest.skip("compiling the header needs gcc")
    folder = tmp_path_factory.mktemp("firmware")
    for name, curve in CURVES.items():
        oxbatch.export_curve(curve, header=folder / f"{name}.h", prefix=name)
    (folder / "main.c").write_text("".join(f'#include "{n}.h"\n' for n in [*CURVES] * 2) + MAIN)
    strict = "-std=c99 -pedantic -Wall -Wextra -Wconversion -Wshadow -Werror"
    subprocess.run(["gcc", *strict.split(), "main.c", "-o", "main"], cwd=folder, check=True)
    return folder / "main"


def answers(program, ratios, fixed):
    asked = "".join(f"{ratio} {whole}\n" for ratio, whole in zip(ratios, fixed, strict=True))
    done = subprocess.run([program], input=asked, capture_output=True, text=True, check=True)
    return np.loadtxt(io.StringIO(done.stdout))


def test_every_kind_of_curve_gives_the_same_in_c_and_says_when_it_is_out_of_range(program):
    ends = 65536 * np.array([curve.ratio_range for curve in CURVES.values()]).ravel()
    fixed = np.concatenate([np.arange(-20_000, 210_000, 53), np.floor(ends), np.ceil(ends)])
    ratios = fixed / 65536
    found = answers(program, ratios, fixed.astype(int))
    for number, (name, curve) in enumerate(CURVES.items()):
        status, spo2, fixed_status, hundredths = found[:, 4 * number : 4 * number + 4].T
        low, high = curve.ratio_range
        expected, inside = (ratios > high) + 2 * (ratios < low), np.isfinite(curve(ratios))
        assert (status == expected).all() and (fixed_status == expected).all(), name
        assert (spo2[~inside] == -1).all() and (hundredths[~inside] == -1).all()
        np.testing.assert_allclose(spo2[inside], curve(ratios[inside]), atol=1e-4)
        np.testing.assert_allclose(hundredths[inside] / 100, curve(ratios[inside]), atol=0.05)
    composite = (0.1 + 1.2 * ratios - 0.4 * 0.65) / (0.9 + 0.05 * ratios + 0.1 * 0.65)
    np.testing.assert_allclose(found[:, -1], composite, atol=1e-5)


def test_what_is_no_number_gives_no_value_and_a_name_stays_text(program):
    found = answers(program, ["nan", "inf", "-inf"], [2**31 - 1, -(2**31), 2**30])
    assert (found[:, 0:20:4] == 3).all() and (found[:, 1:20:2] == -1).all()
    assert subprocess.run([program, "name"], capture_output=True).stdout.decode() == HOSTILE


def test_the_command_writes_a_table_that_follows_the_curve(cli, tmp_path):
    path, table = tmp_path / "curve.json", tmp_path / "table.csv"
    CURVES["quadratic"].save(path)
    assert cli("firmware", path, "--table", table, "--header", tmp_path / "curve.h")[0] == 0
    rows, r = pd.read_csv(table), np.linspace(0.4001, 1.3999, 999)
    between = np.interp(r, rows["ratio"], rows["spo2"])
    np.testing.assert_allclose(between, 104 - 12 * r - 9 * r**2, atol=0.05)
    assert "oxbatch_curve_spo2(" in (tmp_path / "curve.h").read_text()
    for arguments, message in (
        ([], "--header"),
        (["--table", path], "different names"),
        (["--header", tmp_path / "x.h", "--prefix", "a;b"], "no name in C"),
    ):
        status, _, said = cli("firmware", path, *arguments)
        assert status == 2 and message in said
    assert Curve.load(path) == CURVES["quadratic"] and not (tmp_path / "x.h").exists()
