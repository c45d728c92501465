"""The tutorial works as it is written, and prints what it shows."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import oxbatch

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial.md"
NUMBER = re.compile(r"(-?\d+(?:\.\d+)?)")


def is_close(shown, printed):
    """Counts are exact. A measurement may be 5 % off and a last digit, but never 0.6."""
    decimals = len(shown.partition(".")[2])
    allowed = min(0.05 * abs(float(shown)) + 2 * 10**-decimals, 0.6) if decimals else 0
    return abs(float(shown) - float(printed)) <= allowed


def agrees(shown, printed):
    """Whether two lines have the same words and close numbers, however they are spaced."""
    ours, theirs = (NUMBER.split(" ".join(line.split())) for line in (shown, printed))
    return ours[::2] == theirs[::2] and all(map(is_close, ours[1::2], theirs[1::2]))


def check_excerpt(shown, printed):
    """Each shown line is printed, in that order. A line of dots stands for any that are not."""
    remaining = iter(printed.splitlines())
    for line in shown.splitlines():
        if line.strip() not in ("", "..."):
            assert any(agrees(line, other) for other in remaining), f"{line}\nis not in\n{printed}"


@pytest.mark.parametrize(
    "printed",
    ["Arms 0.75 of 240 pairs", "Arms 0.63 of 239 pairs", "bias 0.63 of 240 pairs", "Arms 0.63", ""],
)
def test_a_changed_figure_count_or_word_is_noticed(printed):
    check_excerpt("Arms 0.63 of 240 pairs", "First\nArms  0.65 of 240 pairs")
    with pytest.raises(AssertionError):
        check_excerpt("Arms 0.63 of 240 pairs", printed)


def test_the_tutorial(tmp_path, monkeypatch, cli, capfd):
    monkeypatch.chdir(tmp_path)
    text = TUTORIAL.read_text("utf-8")
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    assert {language for language, _ in blocks} == {"python", "sh", "text"}
    names, printed = {}, ""
    for language, block in blocks:
        if language == "python":
            exec(block, names)
            printed = capfd.readouterr().out
        elif language == "sh":
            for command in block.replace("\\\n", " ").splitlines():
                program, *arguments = shlex.split(command)
                status, out, err = cli(*arguments)
                assert (program, status) == ("oxbatch", 0), err
                assert "warning" not in err
                printed = out + err
        else:
            check_excerpt(block, printed)

    for name in set(re.findall(r"`([\w-]+(?:\.html|\.csv|\.json|/))`", text)):
        assert Path(name).exists(), name
    assert "uncalibrated" in Path("p01.html").read_text("utf-8")
    light = pd.read_csv("patients/p01.csv")[["red", "ir"]].to_numpy().T
    assert oxbatch.analyze(light, 25, wavelengths_nm=(660, 940))["spo2"].min() > 90
