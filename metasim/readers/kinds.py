"""Naming a file that is not of the kind that was expected, by its ending or by how it starts."""

from __future__ import annotations

import re

from metasim.errors import InputError
from metasim.readers.files import Source

_READ = "a table (CSV, TSV, .xlsx), GraphML, GML, Pajek, Matrix Market, .npy or .npz"
_ENDINGS = {
    "JSON": ".json .jsonl .geojson",
    "MATLAB": ".mat",
    "GEXF": ".gexf .gephi",
    "R": ".rds .rda .rdata",
    "HDF5": ".h5 .hdf5 .nc",
    "Stata, SPSS or SAS": ".dta .sav .sas7bdat",
    "Graphviz": ".dot .gv",
    "shapefile": ".shp .dbf .gpkg",
    "old Excel": ".xls .xlsb",
    "OpenDocument": ".ods",
    "Numbers": ".numbers",
    "pickle": ".pkl .pickle .gpickle",
    "Parquet or Feather": ".parquet .feather",
    "bzip2, xz, 7z or rar": ".bz2 .xz .7z .rar",
}
_STARTS = {
    "JSON": rb"\s*(\{\s*[\"}]|\[\s*[\[{\"])",
    "MATLAB": rb"MATLAB \d",
    "HDF5": rb"\x89HDF",
    "old Excel": rb"\xd0\xcf\x11\xe0",
    "PDF": rb"%PDF-",
    "GEXF": rb"(?s)\s*<.{0,400}gexf",
    "HTML": rb"(?i)\s*<(!doctype html|html)",
}
_MISNAMED = {
    "GraphML file": (rb"(?s)\s*<.{0,1000}graphml", ".graphml"),
    "Pajek file": (rb"(?i)\s*\*(vertices|network)\s", ".net"),
    "GML file": (rb"(?s)\s*(Creator\s.{0,200})?graph\s*\[", ".gml"),
    "Matrix Market file": (rb"(?i)%%?MatrixMarket", ".mtx"),
    "NumPy array": (rb"\x93NUMPY", ".npy"),
    "workbook or zip archive": (rb"PK\x03\x04", ".xlsx or .zip"),
}


def refuse_other_kinds(source: Source) -> None:
    """Of a file that is about to be read as delimited text. One that holds such text is read, whatever it is called."""
    with source.binary() as file:
        start = file.read(2000)
    wide = start.startswith((b"\xff\xfe", b"\xfe\xff"))
    start = start[2:].replace(b"\0", b"") if wide else start.removeprefix(b"\xef\xbb\xbf")
    kinds = [kind for kind, pattern in _STARTS.items() if re.match(pattern, start)]
    if re.search(rb"[\x00-\x08]|^\s*[\[{<]|^\s*(strict )?(di)?graph\b", start):
        kinds += [kind for kind, endings in _ENDINGS.items() if source.suffix in endings.split()]
    if kinds:
        raise InputError(source.path, f"{kinds[0]} files are not read here", f"save it as {_READ}")
    for kind, (pattern, ending) in _MISNAMED.items():
        if re.match(pattern, start):
            if source.suffix in (ending, ".npz"):
                raise InputError(source.path, f"this is a {kind}, where a table is needed", "give a CSV file")
            raise InputError(source.path, f"this is a {kind}, not a table", f"end its name in {ending}")
