"""The named data sets: their credit, and getting their files."""

from __future__ import annotations

import hashlib
import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from metasim.config.loader import read_yaml
from metasim.errors import InputError, Place, suggest
from metasim.folders import cache_folder

SERVER = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class Dataset:
    name: str
    about: str
    credit: str
    licence: str
    modelled: str = ""
    origin: str = ""
    files: dict[str, str] = field(default_factory=dict)  # none: it is built in
    read: dict[str, Any] = field(default_factory=dict)
    label_by: str = ""
    note: str = ""  # a doubt about the data
    travellers_only: bool = False  # its flows are head counts that leave out those who stay
    shapes: dict[str, str] = field(default_factory=dict)  # their `dataset`, `file`, `id` and `credit`
    nested: bool = False  # its files keep their folders
    renamed: dict[str, dict[str, str]] = field(default_factory=dict)

    @property
    def credited(self) -> str:
        return f"{self.credit} ({self.licence})"

    @property
    def names(self) -> dict[str, str]:
        """Each file's path in the data set's folder, and its path where it is published."""
        return {file if self.nested else Path(file).name: file for file in self.files}

    def _url(self, name: str) -> str:
        return "/".join(filter(None, (SERVER, self.origin, self.names[name])))

    def _folders(self) -> list[Path]:
        given = os.environ.get("METASIM_DATA")
        return [*([Path(given) / self.name] if given else []), cache_folder() / "data" / self.name]

    def local_folder(self, only: Sequence[str] = ()) -> Path | None:
        """The first folder that holds all its files, or all of these."""
        return next((f for f in self._folders() if all((f / name).is_file() for name in only or self.names)), None)

    def was_downloaded(self) -> bool:
        return any((self._folders()[-1] / name).is_file() for name in self.names)

    def fetch(self, place: Place | str, only: Sequence[str] = ()) -> Path:
        """The folder of its files, each checked against its hash. They are downloaded if they are nowhere."""
        folder = self.local_folder(only) or self._folders()[-1]
        for name in only or self.names:
            path, expected = folder / name, self.files[self.names[name]]
            if not path.is_file():
                self._download(name, path, place, only or list(self.names))
            with path.open("rb") as content:
                if hashlib.file_digest(content, "sha256").hexdigest() != expected:
                    cause = f"{path} is not the published file of the data set '{self.name}': its hash differs"
                    raise InputError(place, cause, f"replace it with {self._url(name)}")
        return folder

    def file(self, name: str, place: Place) -> Path:
        if name not in self.names:
            fix = suggest(name, self.names) if self.files else "remove `dataset`"
            raise InputError(place / "file", f"the data set '{self.name}' has no file '{name}'", fix)
        return self.fetch(place, [name]) / name

    def _download(self, name: str, path: Path, place: Place | str, needed: Sequence[str]) -> None:
        import pooch

        url, expected = quote(self._url(name), safe="/=:"), self.files[self.names[name]]
        pooch.get_logger().setLevel(logging.WARNING)
        try:
            downloader = pooch.HTTPDownloader(timeout=30)
            pooch.retrieve(url, f"sha256:{expected}", path.name, path.parent, downloader=downloader)
        except (OSError, ValueError) as error:
            why = "what arrived has the wrong hash" if isinstance(error, ValueError) else type(error).__name__
            wanted = "".join(f"\n    {self._url(own)}" for own in needed)
            fix = f"get{wanted}\n  into {self._folders()[0]}, or into DIR/{self.name} with METASIM_DATA=DIR"
            fix += f", in folders such as {Path(name).parent}" * self.nested
            raise InputError(place, f"the data set '{self.name}' could not be downloaded ({why})", fix) from None


@cache
def datasets() -> dict[str, Dataset]:
    listed, _ = read_yaml(Path(__file__).with_name("datasets.yaml"))
    return {name: Dataset(name, origin=entry.pop("from", ""), **entry) for name, entry in listed.items()}


def find_dataset(name: str, place: Place | str) -> Dataset:
    if name not in datasets():
        fix = f"for a file, write `network: {{edges: {name}}}`" if "." in name else suggest(name, datasets())
        raise InputError(place, f"unknown data set '{name}'", fix)
    return datasets()[name]
