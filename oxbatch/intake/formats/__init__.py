"""One reader for each family of files. Each gives a `Table` of columns."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from oxbatch.errors import InputError

from ..options import ReadOptions
from .table import Table

_READERS = {
    (".csv", ".tsv", ".txt", ".log", ".tab", ".dat", ".asc", ".xlsx", ".xlsm"): "text",
    (".parquet", ".pq"): "parquet",
    (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf", ".zarr"): "arrays",
    (".hea",): "wfdb_record",
    (".edf", ".bdf", ".rec"): "edf",
    (".vital", ".vit"): "vital",
    (".xdf",): "xdf",
    (".acq",): "acq",
}
ENDINGS = {ending: module for endings, module in _READERS.items() for ending in endings}


def ending(path: Path) -> str:
    """The format's ending, under any ``.gz``, in lower case."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def stem(path: Path) -> str:
    """The name without the endings that tell its format."""
    name = path.name[:-3] if path.name.lower().endswith(".gz") else path.name
    return name[: -len(ending(path))] if ending(path) in ENDINGS else name


def is_zarr(path: Path) -> bool:
    return path.is_dir() and any(
        (path / name).exists() for name in ("zarr.json", ".zgroup", ".zarray")
    )


def open_table(path: Path, options: ReadOptions) -> Table:
    if ending(path) == ".xls":
        raise InputError("the old .xls format is not read. Save it as .xlsx or .csv.")
    module = "arrays" if is_zarr(path) else ENDINGS.get(ending(path), "text")
    if module != "text" and path.suffix.lower() == ".gz":
        raise InputError("only text files are read through gzip. Unpack it first.")
    opener: Callable[[Path, ReadOptions], Table] = import_module(f".{module}", __name__).open_table
    return opener(path, options)
