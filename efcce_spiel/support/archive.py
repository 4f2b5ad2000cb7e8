"""The container of all binary files: a zip of .npy arrays and JSON, and no pickle."""

import contextlib
import json
import math
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np

from efcce_spiel.support.files import Path, atomic_write

_FORMATS = {  # Name: (newest version, what to call it, how to open it).
    "efcce_spiel.form": (1, "a sequence form", "SequenceForm.load or --game"),
    "efcce_spiel.device": (1, "a device", "CorrelationDevice.load or --device"),
    "efcce_spiel.plan_device": (1, "a device", "CorrelationDevice.load or --device"),
    "efcce_spiel.sampled_device": (2, "a device", "CorrelationDevice.load or --device"),
    "efcce_spiel.markov_device": (2, "a device", "CorrelationDevice.load or --device"),
    "efcce_spiel.sampled_checkpoint": (
        4,
        "a Monte Carlo checkpoint",
        "MonteCarloEFCCESolver.load or --method=monte_carlo",
    ),
    "efcce_spiel.checkpoint": (4, "a checkpoint", "a solver's load or --checkpoint"),
}
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,  # This and the next: numpy parses a header as Python source.
    SyntaxError,
    ArithmeticError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def header(kind: str) -> dict[str, Any]:
    """Returns the fields that identify a newly written file of this kind."""
    return {"format": kind, "version": _FORMATS[kind][0]}


def check_header(found: Any, kind: str, path: Path) -> None:
    """Refuses a file of another kind, or of a version that we don't know."""
    name = os.fspath(path)
    newest, noun, _ = _FORMATS[kind]
    found_kind = found.get("format") if isinstance(found, dict) else None
    if not isinstance(found_kind, str) or found_kind not in _FORMATS:
        raise ValueError(f'{name} is not {noun}: its "format" is not "{kind}".')
    if found_kind != kind:
        _, other, opener = _FORMATS[found_kind]
        raise ValueError(f"{name} is {other}, not {noun}. Open it with {opener}.")
    version = found.get("version")
    if type(version) not in (int, float) or version % 1 or not version >= 1:
        raise ValueError(f'{name} has no valid "version". The current one is {newest}.')
    if version > newest:
        raise ValueError(
            f"{name} has format version {version}, newer than the version {newest} "
            "that this release reads. Upgrade efcce_spiel."
        )


def write_archive(
    path: Path,
    kind: str,
    members: Mapping[str, Any],
    compress: bool = True,
    version: int | None = None,
) -> None:
    """Saves arrays as NAME.npy and all else as NAME.json, atomically.

    `version` is by default the newest.
    """
    head = header(kind) | ({} if version is None else {"version": version})
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with (
        atomic_write(path) as file,
        zipfile.ZipFile(file, "w", method, compresslevel=1) as archive,
    ):
        for name, value in {"header": head, **members}.items():
            is_array = isinstance(value, np.ndarray)
            name += ".npy" if is_array else ".json"
            with archive.open(name, "w", force_zip64=True) as member:
                if is_array:
                    np.lib.format.write_array(member, value, allow_pickle=False)
                else:
                    member.write(json.dumps(value).encode())


def read_archive(path: Path, kind: str, skip: str = "") -> dict[str, Any]:
    """Returns the members that `write_archive` saved, but for the file `skip`."""
    with open(path, "rb") as file:
        with blaming(path):
            archive = zipfile.ZipFile(file)
            found = json.loads(archive.read("header.json"))
        check_header(found, kind, path)
        with blaming(path):
            names = (name for name in archive.namelist() if name != skip)
            return {n.rpartition(".")[0]: _read_member(archive, n) for n in names}


def nested(folder: str, members: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{folder}/{name}": value for name, value in members.items()}


def unnested(folder: str, members: Mapping[str, Any]) -> dict[str, Any]:
    parts = ((name.partition("/"), value) for name, value in members.items())
    return {name: value for (head, _, name), value in parts if head == folder}


def format_of(path: Path) -> str:
    """Returns which of our binary formats a file has, or "" if none."""
    try:
        with zipfile.ZipFile(path) as archive:
            found = json.loads(archive.read("header.json"))["format"]
        return found if found in _FORMATS else ""
    except _DAMAGE:
        return ""


def check_replaceable(path: Path, kind: str) -> None:
    """Refuses to save over one of our files of another kind, such as a checkpoint."""
    found = format_of(path)
    if found and _FORMATS[found][1] != _FORMATS[kind][1]:
        raise ValueError(
            f"{os.fspath(path)} holds {_FORMATS[found][1]}, which saving "
            f"{_FORMATS[kind][1]} there would destroy. Choose another file, or delete "
            "that one."
        )


@contextlib.contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Reports a failure to make sense of a file's contents as damage to the file."""
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(
            f"{os.fspath(path)} is truncated, damaged or not an efcce_spiel file "
            f"({type(error).__name__}: {error}). Check the path, or save it again."
        ) from error


def checked_array(value: Any, dtype: type, shape: tuple[int | None, ...]) -> np.ndarray:
    """Returns an array from a file, if it is finite and of this type and shape.

    Kernels don't check their indices, so nothing else may reach them.
    """
    array = np.asarray(value)
    if array.ndim != len(shape) or any(
        wanted not in (None, size)
        for wanted, size in zip(shape, array.shape, strict=True)
    ):
        raise ValueError(f"an array has shape {array.shape}, not {shape}")
    if array.size:
        if not np.can_cast(array.dtype, dtype, "same_kind"):
            raise ValueError(f"an array has type {array.dtype}")
        if not np.isfinite([array.min(), array.max()]).all():
            raise ValueError("an array has an entry that is not finite")
    return np.ascontiguousarray(array, dtype)


def _read_member(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(name) as member:
        if not name.endswith(".npy"):
            return json.load(member)
        _check_length(member, archive.getinfo(name).file_size)
        array = np.lib.format.read_array(member, allow_pickle=False)
        if member.read(1):  # Reading to the end is also what verifies the checksum.
            raise ValueError(f"{name} is longer than its header says")
        return array


def _check_length(member: IO[bytes], length: int) -> None:
    """Tells a damaged shape from a lack of memory, before memory is asked for."""
    formats = np.lib.format
    is_first = formats.read_magic(member) == (1, 0)
    read = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
    shape, _, dtype = read(member)
    if not dtype.hasobject and math.prod(shape) * dtype.itemsize > length:
        raise ValueError(f"an array is too short for its shape {shape}")
    member.seek(0)
