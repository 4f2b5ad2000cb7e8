"""Writing files so that a crash never damages the previous version."""

import contextlib
import csv
import errno
import glob
import os
import pathlib
import re
import shutil
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any

from efcce_spiel.support.errors import warn

Path = str | os.PathLike[str]

_ABANDONED_AFTER_SECONDS = 3600
# Where a formula could begin in a cell. A spreadsheet that splits rows at semicolons or
# tabs ignores our quotes, and so also starts a cell after those and after a line break.
_FORMULA_START = re.compile(
    r"^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))"
    r"(?=['\0]|[\s\"\0-\x1f]*[=+\-@\uff1d\uff0b\uff0d\uff20])"
)


@contextlib.contextmanager
def atomic_write(path: Path, text: bool = False) -> Iterator[IO[Any]]:
    """Yields a temporary file that replaces `path` once it is whole and on disk."""
    with _draft_of(path) as (draft, target):
        options: dict[str, Any] = {"encoding": "utf-8", "newline": ""} if text else {}
        with open(draft, "w" if text else "wb", **options) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)


def check_writable(path: Path) -> None:
    """Raises the `OSError` that saving to `path` would, before work is at stake."""
    with _draft_of(path):
        pass


def try_to_save(save: Callable[[Path], None], path: Path) -> bool:
    """Says whether it worked. A failure is only a warning, so that the work goes on."""
    try:
        save(path)
    except OSError as error:
        warn(error.strerror or str(error))
        return False
    return True


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Writes a table in which no spreadsheet will take text for a formula."""
    with atomic_write(path, text=True) as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows([_inert(cell) for cell in row] for row in rows)


def _inert(cell: Any) -> Any:
    return _FORMULA_START.sub("'", cell) if isinstance(cell, str) else cell


@contextlib.contextmanager
def _draft_of(path: Path) -> Iterator[tuple[pathlib.Path, pathlib.Path]]:
    """Yields an empty file beside `path`, and the file that `path` resolves to."""
    target = pathlib.Path(os.path.realpath(path))
    prefix = f".{target.name[:50]}."
    draft = target.parent / f"{prefix}{uuid.uuid4().hex[:8]}.efcce-draft"
    try:
        is_other = target.exists() and not target.is_file()
        if is_other or os.fspath(path).endswith(os.sep):
            raise OSError(errno.EISDIR, "It is a folder or a device, not a file")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, "The file is read-only")
        draft.touch(exist_ok=False)
        _remove_abandoned(target.parent.glob(f"{glob.escape(prefix)}*.efcce-draft"))
        yield draft, target
    except OSError as error:
        raise OSError(
            error.errno,
            f"Can't write {os.fspath(path)}: {error.strerror or error}. Choose a "
            "file in a folder that exists, is writable and has room.",
        ) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _remove_abandoned(drafts: Iterable[pathlib.Path]) -> None:
    """Deletes the drafts that killed processes left behind."""
    for draft in drafts:
        with contextlib.suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                draft.unlink()
