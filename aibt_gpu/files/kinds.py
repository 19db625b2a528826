"""Telling the kind of a file from its first bytes."""

import re
import struct
import zipfile
from typing import IO

from aibt_gpu.errors import InputError
from aibt_gpu.files.text.decoding import is_text

_HDF5 = rb"\x89HDF\r\n\x1a\n"
_READ = {
    ".npy": rb"\x93NUMPY",
    "WAV": rb"(RIFF|RIFX|RF64)....WAVE",
    "Parquet": rb"PAR1[^ -~\t\r\n]",
    "MATLAB 7.3": rb"MATLAB 7\.3.{502}" + _HDF5,
    "MATLAB": rb".{124}(\x00\x01IM|\x01\x00MI)",
    "HDF5": rb"(.{512}|.{1024}|.{2048})?" + _HDF5,
    "zip": rb"PK\x03\x04",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh\d1AY&SY",
    "xz": rb"\xfd7zXZ",
}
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
    rb"MDF {5}": ("an ASAM MDF file", _EXPORT),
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


def _is_matlab_4(head: bytes) -> bool:
    """That format has no signature: only five plausible integers, and then a name."""
    for order in "<>" if len(head) > 20 else "":
        kind, rows, columns, imaginary, letters = struct.unpack(f"{order}5I", head[:20])
        name = head[20 : 20 + letters]
        if kind < 1100 and max(rows, columns) < 2**31 and imaginary < 2 and re.fullmatch(rb"\w+\x00", name):
            return True
    return False


def _kind_of_zip(stream: IO[bytes]) -> str:
    try:
        names = zipfile.ZipFile(stream).namelist()
    except Exception as error:  # A damaged directory fails in many ways.
        raise InputError(f"it is not a readable .xlsx, .npz or zip file ({error})") from error
    if "xl/workbook.bin" in names or "mimetype" in names:
        raise InputError("it is an .xlsb or OpenDocument file; save it as .xlsx or CSV")
    if any(name.startswith("xl/") for name in names):
        return ".xlsx"
    return ".npz" if names and all(name.endswith(".npy") for name in names) else "zip"


def kind_of(stream: IO[bytes], encoding: str | None) -> str:
    """The name of a format that is read, or "text". Any other is refused, by name if it has one."""
    head = stream.read(1 << 14)
    kind = next((kind for kind, start in _READ.items() if re.match(start, head, re.S)), None)
    kind = _kind_of_zip(stream) if kind == "zip" else kind or ("MATLAB" if _is_matlab_4(head) else None)
    stream.seek(0)
    if kind:
        return kind
    text = encoding is not None or is_text(head)
    for start, (what, advice) in _NAMED.items():
        # A few letters are no proof: a column of a text table may be named GRIB.
        if (found := re.match(start, head, re.S)) and not (text and re.fullmatch(rb"\w+ ?", found[0])):
            raise InputError(f"it is {what}; {advice}")
    if not text:
        raise InputError("it is not a text table, nor a binary format that is read; see aibt denoise --help")
    return "text"
