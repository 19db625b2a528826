"""The formats that are read, and those that are refused by name. Each is known by its contents."""

import bz2
import gzip
import lzma
import re
import struct
import zipfile
from collections.abc import Callable
from functools import partial
from typing import IO, Any, NamedTuple

from aibt_gpu.errors import InputError
from aibt_gpu.files import source
from aibt_gpu.files.formats import arrays, containers, excel, jcamp, las, parquet, sound
from aibt_gpu.files.formats.guard import guarded
from aibt_gpu.files.text.decoding import NOT_TEXT, is_text
from aibt_gpu.files.text.read import read_delimited

_HEAD = (1 << 20) + 8  # An HDF5 file may begin after any power of two of bytes.
_HDF5 = b"\x89HDF\r\n\x1a\n"


class Start(NamedTuple):
    """A file's first bytes, and its members if it is a zip archive."""

    head: bytes
    members: list[str]


class Format(NamedTuple):
    """A kind of file: how it is recognised, and how it is read.

    A "binary" format is recognised by its `Start`, and read from a stream. So is a "packed" one, which gives
    another stream. A "text" format is recognised in, and read from, the decoded text.
    """

    name: str
    recognises: Callable[[Any], Any]
    read: Callable[..., Any]
    takes: str = "binary"


def _begins(pattern: bytes) -> Callable[[Start], Any]:
    return lambda start: re.match(pattern, start.head, re.S)


def _is_hdf5(start: Start) -> bool:
    return any(start.head.startswith(_HDF5, offset) for offset in (0, *(1 << k for k in range(9, 21))))


def _is_matlab(start: Start) -> bool:
    """Version 4 has no signature: only five plausible integers, and then a name."""
    for order in "<>" if len(start.head) > 20 else "":
        kind, rows, columns, imaginary, letters = struct.unpack(f"{order}5I", start.head[:20])
        name = start.head[20 : 20 + letters]
        if kind < 1100 and max(rows, columns) < 2**31 and imaginary < 2 and re.fullmatch(rb"\w+\x00", name):
            return True
    return start.head[124:128] in (b"\x00\x01IM", b"\x01\x00MI")


def _is_npz(start: Start) -> bool:
    return bool(start.members) and all(name.endswith(".npy") for name in start.members)


_read_hdf5 = partial(guarded, containers.read_hdf5)

FORMATS = (
    Format(".npy", _begins(rb"\x93NUMPY"), arrays.read_npy),
    Format(".npz", _is_npz, containers.read_npz),
    Format(".xlsx", lambda start: any(name.startswith("xl/") for name in start.members), excel.read_xlsx),
    Format("WAV", _begins(rb"(RIFF|RIFX|RF64)....WAVE"), sound.read_wav),
    Format("Parquet", _begins(rb"PAR1[^ -~\t\r\n]"), parquet.read_parquet),
    Format("zip", _begins(rb"PK\x03\x04"), source.only_member, "packed"),
    Format("gzip", _begins(rb"\x1f\x8b"), gzip.open, "packed"),
    Format("bzip2", _begins(rb"BZh\d1AY&SY"), bz2.open, "packed"),
    Format("xz", _begins(rb"\xfd7zXZ"), lzma.open, "packed"),
    Format("MATLAB 7.3", _begins(rb"MATLAB 7\.3.{502}" + _HDF5), _read_hdf5),
    Format("MATLAB", _is_matlab, partial(guarded, containers.read_matlab)),
    Format("HDF5", _is_hdf5, _read_hdf5),
    Format("JCAMP-DX", jcamp.is_jcamp, jcamp.read_jcamp, "text"),
    Format("LAS", las.is_las, las.read_las, "text"),
    DELIMITED := Format("text", lambda text: True, read_delimited, "text"),
)

_EXPORT, _CONVERT, _UNPACK = "export its signal as CSV", "convert it to WAV", "unpack it first"
_NAMED = {
    rb"\xd0\xcf\x11\xe0": ("an old or encrypted Excel file", "save it as .xlsx or CSV"),
    rb"CDF[\x01\x02\x05]": ("a classic netCDF file", "convert it to netCDF-4 or CSV"),
    rb"\x0e\x03\x13\x01": ("an HDF4 file", "convert it to HDF5"),
    rb"ARROW1|FEA1": ("an Arrow or Feather file", "save it as Parquet"),
    rb"\x80[\x02-\x05]": ("a pickle, which is never loaded", "save it as .npy or CSV"),
    rb"SIMPLE  = {19}": ("a FITS file", _EXPORT),
    rb"TDSm": ("a TDMS file", _EXPORT),
    rb"(0 {7}|\xffBIOSEMI).{160}\d\d\.\d\d\.\d{4}\.": ("an EDF or BDF file", _EXPORT),
    rb"ABF[ 2]": ("an Axon ABF file", _EXPORT),
    rb"\d{6}[DRQM][ \x00]": ("a miniSEED file", _EXPORT),
    rb"MDF {5}\d\.\d": ("an ASAM MDF file", _EXPORT),
    rb"GRIB": ("a GRIB file", _EXPORT),
    rb"root\x00": ("a ROOT file", _EXPORT),
    rb"LASF": ("a lidar LAS file, not a well log", _EXPORT),
    rb"SQLite format": ("an SQLite database", _EXPORT),
    rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]": ("an R data file", _EXPORT),
    rb"\$FL[23]": ("an SPSS file", _EXPORT),
    rb"<stata_dta>": ("a Stata file", _EXPORT),
    rb"%PDF-": ("a PDF document", _EXPORT),
    rb"\x89PNG": ("a PNG image", _EXPORT),
    rb"\xff\xd8\xff": ("a JPEG image", _EXPORT),
    rb"II\*\x00|MM\x00\*": ("a TIFF image", _EXPORT),
    rb"GIF8[79]a": ("a GIF image", _EXPORT),
    rb"fLaC": ("FLAC audio", _CONVERT),
    rb"OggS": ("Ogg audio", _CONVERT),
    rb"ID3[\x02-\x04]|\xff[\xfb\xf3\xf2]": ("MP3 audio", _CONVERT),
    rb"FORM....AIF": ("AIFF audio", _CONVERT),
    rb"\x00...ftyp": ("MP4 audio or video", _CONVERT),
    rb"\x28\xb5\x2f\xfd": ("packed by Zstandard", _UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb".{257}ustar[\x00 ]": ("a tar archive", _UNPACK),
    rb'\s*(\[\s*)?\{\s*"[^"]*"\s*:': ("JSON", _EXPORT),
    rb"\s*<(\?xml|!(?i:doctype)|html)": ("XML or HTML", _EXPORT),
}


def _members(stream: IO[bytes]) -> list[str]:
    try:
        names = zipfile.ZipFile(stream).namelist()
    except Exception as error:  # A damaged directory fails in many ways.
        raise InputError(f"it is not a readable .xlsx, .npz or zip file ({error})") from error
    if "xl/workbook.bin" in names or "mimetype" in names:
        raise InputError("it is an .xlsb or OpenDocument file; save it as .xlsx or CSV")
    return names


def format_of(stream: IO[bytes], encoding: str | None) -> Format:
    """Recognise a binary or packed format, or else text. Any other is refused, by name if it has one."""
    head = stream.read(_HEAD)
    start = Start(head, _members(stream) if head.startswith(b"PK\x03\x04") else [])
    stream.seek(0)
    if found := next((each for each in FORMATS if each.takes != "text" and each.recognises(start)), None):
        return found
    text = encoding is not None or is_text(head[: 1 << 14])
    for pattern, (what, advice) in _NAMED.items():
        # A few letters are no proof: a column of a text table may be named GRIB.
        if (match := re.match(pattern, head, re.S)) and not (text and re.fullmatch(rb"\w+ ?", match[0])):
            raise InputError(f"it is {what}; {advice}")
    if not text:
        raise InputError(NOT_TEXT)
    return DELIMITED
