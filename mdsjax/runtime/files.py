"""Writing a file so that it is either whole or untouched."""

import contextlib
import errno
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

from ..data.options import FilePath
from ..errors import InputError


def is_standard_output(path: FilePath) -> bool:
    try:
        return os.path.samestat(os.stat(path), os.fstat(1)) and not os.path.samefile(path, os.devnull)
    except OSError:
        return False


def _is_stream(path: Path) -> bool:
    """A pipe or a device, which cannot be replaced."""
    return is_standard_output(path) or (path.exists() and not path.is_file())


def check_writable(path: FilePath) -> None:
    """Fail before the work, not after it."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK) and not _is_stream(path):
        raise InputError(f"cannot write {path}: no permission for the folder {path.parent}")


@contextlib.contextmanager
def _streaming(path: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield (draft := Path(folder) / path.name)
        # Opening standard output anew would write over what a shell has already put in that file.
        if own := is_standard_output(path):
            sys.stdout.flush()
        with open(draft, "rb") as source, open(os.dup(1) if own else path, "wb") as target:
            shutil.copyfileobj(source, target)


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yields a draft, which replaces `path` once the block has succeeded."""
    check_writable(path)
    if _is_stream(Path(path)):
        with _streaming(Path(path)) as draft:
            yield draft
        return
    path = Path(path).resolve()
    draft = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield draft
        # Network and FAT drives may refuse to sync, or to set a mode.
        with open(draft, "rb+") as file:
            try:
                os.fsync(file.fileno())
            except OSError as error:
                if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                    raise
        with contextlib.suppress(OSError):
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink(missing_ok=True)
