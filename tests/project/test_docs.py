"""The manual names what the product has, and the notebooks run."""

import os
import re
import tomllib
from dataclasses import asdict, fields
from pathlib import Path

import nbformat
import pytest
from jupyter_client import KernelManager
from nbclient import NotebookClient

import oxbatch
from oxbatch.analysis import variables
from oxbatch.analysis.summaries import device, summary
from oxbatch.ward import WardConfig

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def toml_in(name):
    return re.search(r"```toml\n(.*?)```", page(name), re.DOTALL)[1]


def test_the_settings_page_lists_every_default():
    def with_lists(value):
        if isinstance(value, dict):
            return {key: with_lists(inner) for key, inner in value.items()}
        return list(value) if isinstance(value, tuple) else value

    assert tomllib.loads(toml_in("settings.md")) == with_lists(asdict(oxbatch.Settings()))


def test_every_flag_column_and_ward_key_is_explained():
    prose = [path for path in PAGES if path.parent.name != "reference"]
    columns = [name for table in variables.tables(()).values() for name in table]
    for names, text in (
        ([*oxbatch.Flag.__members__, *columns], page("outputs.md")),
        ([*list(summary.SUMMARY)[:16], *device.AGREEMENT], page("definitions.md")),
        ([item.name for item in fields(WardConfig)], page("nightly.md")),
        (oxbatch.methods.__all__, "".join(path.read_text("utf-8") for path in prose)),
    ):
        assert [name for name in names if not re.search(rf"\b{name}\b", text)] == []


def test_links_lead_somewhere():
    links = [
        path.parent / target
        for path in PAGES
        for target in re.findall(r"\]\((?!https:|#)([^)#]+)", path.read_text("utf-8"))
    ]
    assert links and [link for link in links if not link.exists()] == []


def test_the_wheel_lists_every_package_and_data_file():
    build = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    files = [
        path
        for folder in ("oxbatch", "kernels", "flows")
        for path in (ROOT / folder).rglob("*.*")
        if "__pycache__" not in path.parts
    ]
    for path in files:
        parts = path.relative_to(ROOT).parent.parts
        package = ".".join(parts if parts[0] == "oxbatch" else ("oxbatch", *parts))
        assert package in build["packages"]
        data = [*build["package-data"]["*"], *build["package-data"].get(package, [])]
        assert any(map(path.match, ["*.py", *data])), path


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    folder, manager = (
        tmp_path_factory.mktemp("notebooks"),
        KernelManager(client_class="jupyter_client.asynchronous.AsyncKernelClient"),
    )
    manager.start_kernel(cwd=folder, env=os.environ | {"TMPDIR": str(folder)})
    yield manager
    manager.shutdown_kernel(now=True)


@pytest.mark.parametrize(
    ("name", "shown"),
    [("calibration", "absorber"), ("study", "odi4"), ("nightly", "2026-03-03.html")],
)
def test_notebook(name, shown, kernel):
    book = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4)
    book.cells.insert(0, nbformat.v4.new_code_cell("%reset -f"))
    client = NotebookClient(book, km=kernel, timeout=300)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
    assert shown in str([cell.get("outputs") for cell in book.cells])
