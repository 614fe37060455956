"""Writing a file so that a failure leaves the old one as it was."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from sbmlstoch.errors import Error


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A draft to write, with the same suffix, which takes the place of `path` when all went well."""
    try:
        target = Path(path).expanduser()
        if target.exists() and not target.is_file():
            yield target  # a device or a pipe must stay one, and a folder fails on its own
            return
        target = target.resolve()
        if target.exists() and not os.access(target, os.W_OK):
            raise Error(f"{path}: the file is read-only.")
        if not target.parent.is_dir():
            raise Error(f"{path}: there is no folder {str(Path(path).parent)!r}. Make it first.")
        draft = target.with_name(f".{secrets.token_hex(8)}{target.suffix}")
        try:
            yield draft
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise Error(f"{path}: the file cannot be written: {error.strerror or error}.") from None
