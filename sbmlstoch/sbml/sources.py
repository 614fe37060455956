"""Where a model's text comes from: a file, perhaps compressed, or a member of an archive."""

import bz2
import gzip
import io
import lzma
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

from sbmlstoch.errors import Error, listing
from sbmlstoch.sbml.xml_text import decoded

MOST_BYTES = 200_000_000
"""The limit on a file's size, both as it is and unpacked."""
ANTIMONY_SUFFIXES = (".ant", ".antimony")

_MOST_MEMBERS = 10_000
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)
_SBML_ROOT = re.compile(r"<(?:[\w.-]+:)?sbml[\s>]")
_HEAD = 65_536

EXTERNAL_SOURCE = re.compile(
    r"""(externalModelDefinition\s[^<]*?\b source\s*=\s*)("[^"<]*"|'[^'<]*')""", re.VERBOSE
)


@dataclass(frozen=True)
class Source:
    """A text, and the way to the files that it refers to."""

    text: str
    label: str
    folder: "Path | _Archive | None" = None
    name: str = ""
    """Its path within the folder."""

    def neighbour(self, reference: str) -> "Source":
        """The file that this one refers to, which must be in the model's folder or below it."""
        if self.folder is None:
            raise Error(f"it refers to the file {reference!r}, so load it from a file beside that.")
        name = _joined(self.name, reference)
        outside = Error(
            f"it refers to {reference!r}, but only files in the model's own folder are read. "
            "Copy the file there and refer to it by its name."
        )
        if re.match(r"/|\.\.(/|$)|[A-Za-z][\w+.-]*:", name) or "\0" in name:
            raise outside
        try:
            if isinstance(self.folder, _Archive):
                data = self.folder.read(name)
            elif not (path := (self.folder / name).resolve()).is_relative_to(self.folder):
                raise outside
            else:
                data = _read(path) if path.is_file() else None
        except _DAMAGE as error:
            raise Error(f"it refers to {reference!r}, which cannot be read: {error}.") from None
        if data is None:
            raise Error(f"it refers to the file {reference!r}, which is not beside it.")
        return Source(decoded(_unpacked(data), name), name, self.folder, name)


def source_in_file(path: Path, label: str) -> Source:
    return source_in_bytes(_read(path), label, path.parent.resolve(), path.name)


def source_in_bytes(data: bytes, label: str, folder: Path | None = None, name: str = "") -> Source:
    check_size(len(data))
    data = _unpacked(data)
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return Source(decoded(data, label), label, folder, name)
    try:
        archive = _Archive(data)
        name = archive.main_model()
        return Source(decoded(archive.read(name) or b"", label), label, archive, name)
    except _DAMAGE as error:
        raise Error(f"the archive cannot be unpacked: {error}.") from None


def check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise Error(f"it holds more than {MOST_BYTES // 10**6} MB, which is the limit for a model.")


def _read(path: Path) -> bytes:
    try:
        check_size(path.stat().st_size)
        with path.open("rb") as file:
            return _limited(file)
    except OSError as error:
        raise Error(f"the file cannot be read: {error.strerror}.") from None


def _limited(stream: IO[bytes]) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(2**20):
        chunks.append(chunk)
        check_size(size := size + len(chunk))
    return b"".join(chunks)


def _unpacked(data: bytes) -> bytes:
    for magic, unpacker in _UNPACKERS.items():
        if data.startswith(magic):
            try:
                return _limited(unpacker(io.BytesIO(data)))
            except _DAMAGE as error:
                raise Error(f"the file cannot be unpacked: {error}.") from None
    return data


def _joined(name: str, reference: str) -> str:
    relative = unquote(reference).replace("\\", "/").removeprefix("file:")
    if ":" in relative:
        return relative
    return posixpath.normpath(posixpath.join(posixpath.dirname(name), relative))


class _Archive:
    """A zip file or a COMBINE archive. Nothing of it is written to disk."""

    def __init__(self, data: bytes) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(data))
        if len(members := self._zip.infolist()) > _MOST_MEMBERS:
            raise Error(f"the archive has more than {_MOST_MEMBERS:,} files, which is the limit.")
        self._members = {posixpath.normpath(m.filename.replace("\\", "/")): m for m in members}
        self._unpacked_size = 0

    def read(self, name: str) -> bytes | None:
        if name not in self._members:
            return None
        self._unpacked_size += self._members[name].file_size
        check_size(self._unpacked_size)
        with self._open(name) as member:
            return _limited(member)

    def main_model(self) -> str:
        """The only model; or the manifest's master; or the only one that no other includes."""
        models = [name for name in self._members if self._is_sbml(name)]
        models = models or [name for name in self._members if name.endswith(ANTIMONY_SUFFIXES)]
        if not models:
            raise Error("the archive holds no SBML model.")
        if len(models) > 1:
            masters = self._masters()
            models = [name for name in models if name in masters] or self._outermost(models)
        if len(models) > 1:
            raise Error(
                f"the archive holds several models, {listing(models)}, and marks none as its "
                "master. Unpack it and load the one that you want."
            )
        return models[0]

    def _open(self, name: str) -> IO[bytes]:
        # With the other methods, zipfile unpacks without limit before it returns the first byte.
        if self._members[name].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise Error(f"{name!r} in the archive is packed by an unusual method. Unpack it first.")
        return self._zip.open(self._members[name])

    def _is_sbml(self, name: str) -> bool:
        if not name.lower().endswith((".xml", ".sbml")) or posixpath.basename(name)[:2] == "._":
            return False
        with self._open(name) as member:
            return bool(_SBML_ROOT.search(decoded(member.read(_HEAD))))

    def _masters(self) -> set[str]:
        masters = set()
        for entry in re.findall(r"<(?:\w+:)?content\s[^<]*", self._text("manifest.xml")):
            location = re.search(r"""location\s*=\s*("[^"]*"|'[^']*')""", entry)
            if location and re.search(r"""master\s*=\s*["'](true|1)""", entry):
                masters.add(_joined("", location[1][1:-1]).lstrip("/"))
        return masters

    def _outermost(self, models: list[str]) -> list[str]:
        included = {
            _joined(name, quoted[1:-1])
            for name in models
            for _, quoted in EXTERNAL_SOURCE.findall(self._text(name))
        }
        return [name for name in models if name not in included] or models

    def _text(self, name: str) -> str:
        return decoded(self.read(name) or b"")
