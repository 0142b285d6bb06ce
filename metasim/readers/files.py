"""Opening a data file: unpacking it within the limits, and decoding its text."""

from __future__ import annotations

import codecs
import gzip
import io
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from metasim import limits
from metasim.config.network import Columns, DataFile, Format
from metasim.errors import Aside, InputError, Place, listing, suggest
from metasim.readers.datasets import find_dataset
from metasim.readers.tracking import copy_of, record

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
_ARCHIVES = (".zip", ".tar", ".tgz")
_LITTER = re.compile(
    r"(^|/)(__MACOSX/|\._|\.DS_Store$|Thumbs\.db$|desktop\.ini$)"
)  # what file managers add to an archive


def _has_utf8(file: IO[bytes]) -> bool:
    """Whether some accented letter is in UTF-8, which in a code page's text does not happen by chance."""
    file.seek(0)
    return any(re.search(rb"[\xc2-\xc5][\x80-\xbf]", block) for block in iter(lambda: file.read(1 << 20), b""))


@dataclass(frozen=True, eq=False)
class Source:
    """A file to read, how, and the notes that reading it leaves for the user."""

    path: Path
    format: Format = field(default_factory=Format)
    notes: list[str] = field(default_factory=list)
    columns: Columns = field(default_factory=dict)  # this file's own
    content: bytes | None = field(default=None, repr=False)  # read in place of the path, which then only names it
    renamed: Mapping[str, str] = field(default_factory=dict)  # plain names for a data set's dimensions
    credit: str = ""

    @classmethod
    def named(cls, file: DataFile, shared: Format, place: Place, notes: list[str], *, main: bool = True) -> Source:
        """The file's own keys go over the shared ones. Only the main file shares those about layout."""
        keys = Format.model_fields.keys() if main else {"encoding", "delimiter", "decimal", "comments", "suppressed"}
        options = {key: getattr(shared, key) for key in keys}
        options |= {key: getattr(file, key) for key in file.model_fields_set & Format.model_fields.keys()}
        source = cls(place.path(file.file), Format(**options), notes, file.columns)
        if file.dataset:
            dataset = find_dataset(file.dataset, place / "dataset")
            path, renamed = dataset.file(file.file, place), dataset.renamed.get(file.file, {})
            return replace(source, path=path, renamed=renamed, credit=dataset.credited)
        content = file.content if file.content is not None else copy_of(file.file)
        if isinstance(content, bytes):
            record(file.file, content)
            return replace(source, path=Path(file.file), content=content)
        path = content or source.path
        if not path.is_file():
            beside = [other.name for other in path.parent.glob("*")][:1000] if path.parent.is_dir() else []
            fix = suggest(path.name, beside)
            fix = fix if fix.startswith("did") else "check the path; it is relative to the file that names it"
            raise InputError(place, f"there is no file '{path}'", fix)
        record(file.file, path)
        return replace(source, path=path)

    @cached_property
    def suffix(self) -> str:
        """The ending that tells the kind of file, under any packing."""
        outer = Path(self.path.name.lower().removesuffix(".gz")).suffix
        if outer not in _ARCHIVES:
            return outer
        with self._opened() as (_, member):
            return Path(member).suffix.lower()

    def at(self, line: int | None = None) -> str:
        return f"{self.path}, line {line}" if line else str(self.path)

    def note(self, text: str) -> None:
        if (note := f"{self.path.name}: {text}") not in self.notes:
            self.notes.append(note)

    def aside(self, text: str) -> None:
        if (note := f"{self.path.name}: {text}") not in self.notes:
            self.notes.append(Aside(note))

    def check_unpacked(self, size: int) -> None:
        packed = self.path.stat().st_size if self.content is None else len(self.content)
        ratio = max(limits.RATIO_FROM_BYTES, limits.UNPACKED_RATIO * packed)
        if size > min(limits.UNPACKED_BYTES, ratio):
            limit = f"{limits.UNPACKED_RATIO} times its size, or {limits.UNPACKED_BYTES >> 30} GiB"
            raise InputError(self.path, f"it unpacks past the limit of {limit}", "if it is sound, unpack it first")

    def check_zip(self, file: IO[bytes]) -> None:
        """For formats that are zip archives inside. The zip reader holds members to their declared size."""
        if zipfile.is_zipfile(file):
            self.check_unpacked(sum(member.file_size for member in zipfile.ZipFile(file).infolist()))
        file.seek(0)

    @contextmanager
    def binary(self) -> Iterator[IO[bytes]]:
        with self._opened() as (file, _):
            yield file

    @contextmanager
    def _opened(self) -> Iterator[tuple[IO[bytes], str]]:
        """The unpacked file, and its name in an archive."""
        try:
            with ExitStack() as stack:
                file: Any = (
                    self.path.open("rb") if self.content is None else io.BufferedReader(io.BytesIO(self.content))
                )
                stack.enter_context(file)
                if file.peek(2)[:2] == b"\x1f\x8b":
                    file = stack.enter_context(gzip.GzipFile(fileobj=file))
                    while file.read(1 << 20):
                        self.check_unpacked(file.tell())
                    file.seek(0)
                outer = Path(self.path.name.lower().removesuffix(".gz")).suffix
                yield self._member(file, outer, stack) if outer in _ARCHIVES else (file, "")
        except (OSError, EOFError, zlib.error, zipfile.BadZipFile, tarfile.TarError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(self.path, f"cannot be read: {cause}", "check that the file is whole") from None

    def _member(self, file: IO[bytes], kind: str, stack: ExitStack) -> tuple[IO[bytes], str]:
        archive: Any
        if kind == ".zip":
            archive = stack.enter_context(zipfile.ZipFile(file))
            sizes = {info.filename: info.file_size for info in archive.infolist() if not info.is_dir()}
        else:
            archive = stack.enter_context(tarfile.open(fileobj=file, mode="r:"))  # noqa: SIM115
            sizes = {info.name: info.size for info in archive.getmembers() if info.isfile()}
        name = self.choose([name for name in sizes if not _LITTER.search(name)], self.format.member, "member")
        self.check_unpacked(sizes[name])
        return stack.enter_context(archive.open(name) if kind == ".zip" else archive.extractfile(name)), name

    def choose(self, names: list[str], chosen: str | None, key: str) -> str:
        """One of a file's sheets or members: the one named, or the only one."""
        if chosen is None and len(names) != 1:
            raise InputError(self.path, f"it holds {len(names)} {key}s: {listing(names)}", f"name one with `{key}:`")
        if chosen is not None and chosen not in names:
            raise InputError(self.path, f"it has no {key} '{chosen}'", suggest(chosen, names))
        return chosen or names[0]

    @contextmanager
    def text(self, *, long_lines: bool = False) -> Iterator[IO[str]]:
        with self.binary() as file:
            encoding = self._encoding(file, long_lines)
            file.seek(0)
            yield io.TextIOWrapper(file, encoding=encoding)

    def _encoding(self, file: IO[bytes], long_lines: bool) -> str:
        start = file.read(4096)
        marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
        if not marked and start.count(0) > len(start) // 4:
            marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        known = self.format.encoding or marked
        known = marked if marked and known and known.lower().replace("-", "") == "utf8" else known
        line = 0
        for encoding in [known] if known else ["utf-8", "cp1252"]:
            if line and _has_utf8(file):
                cause = "this line is not UTF-8, though other text in the file is"
                raise InputError(self.at(line), cause, "save it all as UTF-8, or name a code page with `encoding:`")
            if not (line := self._first_bad_line(file, encoding, long_lines)):
                if encoding == "cp1252" and not known:
                    self.note("not UTF-8, so read as Windows-1252; `encoding:` names another code page")
                return encoding
        fix = "save it as CSV in UTF-8, or name its code page with `encoding:`"
        raise InputError(self.at(line), f"this is not {known or 'UTF-8 or Windows-1252'} text", fix)

    def _first_bad_line(self, file: IO[bytes], encoding: str, long_lines: bool) -> int:
        try:
            b"\0\0\0\0".decode(encoding)
        except (LookupError, UnicodeError):
            raise InputError(self.path, f"unknown encoding '{encoding}'", "use one such as cp1252") from None
        decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
        file.seek(0)
        line, unbroken = 1, 0
        while True:
            raw = file.read(1 << 20)
            try:
                text = decoder.decode(raw, final=not raw)
            except UnicodeError:
                return line
            bad = [at for at in (text.find("\ufffd"), text.find("\0")) if at >= 0]
            if bad:
                return line + text.count("\n", 0, min(bad))
            if not raw:
                return 0
            line += text.count("\n")
            unbroken = 0 if "\n" in text or "\r" in text else unbroken + len(raw)
            if unbroken > limits.LINE_BYTES and not long_lines:
                cause = f"the line is longer than the limit of {limits.LINE_BYTES:,} bytes"
                raise InputError(self.at(line), cause, "check that this is a table")
