"""Formats that are not read, each named for what it is, with the way to export it."""

import re
from pathlib import Path

from mnlqr_cli.errors import InputError
from mnlqr_cli.rigs.logs.formats.table import members
from mnlqr_cli.support.files.text import encoding_of

BINARY_FROM = 20  # A file in which over one character in so many is a control code is no text.

_SAVE = "save it as .xlsx or CSV"
_UNPACK = "unpack it first"
_MARKS = {
    rb"ULog\x01": ("a PX4 ULog", "export it with pyulog's ulog2csv"),
    rb"#ROSBAG": ("a ROS bag", "export each topic with `rostopic echo -b FILE -p /TOPIC`"),
    rb"\x89MCAP": ("an MCAP file (a ROS 2 bag)", "export its topics as CSV, as with PlotJuggler"),
    rb"SQLite format": ("SQLite (perhaps a ROS 2 bag)", "export it as CSV, as with PlotJuggler"),
    rb"\x89HDF": ("HDF5", "read it with h5py, and write the signals with numpy.savez"),
    rb"TDSm": ("LabVIEW's TDMS", "export it with npTDMS's as_dataframe().to_csv()"),
    rb"MDF  |UnFinMF": ("an ASAM MDF file", "export it as CSV with asammdf"),
    rb"\xa3\x95\x80": ("an ArduPilot log", "export it with `mavlogdump.py --format csv`"),
    rb"ARROW1": ("an Arrow (Feather) file", "write it with to_parquet()"),
    rb"\x93NUMPY": ("one NumPy array (.npy)", "write it with numpy.savez(FILE, x=x, u=u)"),
    rb"\x80[\x02-\x05]": ("a pickle, which is never loaded", "write it with to_parquet()"),
    rb"\xd0\xcf\x11\xe0": ("an old or a protected workbook", _SAVE),
    rb"\x1f\x8b|BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc": ("compressed", _UNPACK),
    rb"PK\x03\x04": ("a zip archive, or a damaged workbook", _UNPACK),
}
_TEXTS = {
    r'\{\s*["}]|\[\s*[\[{"\d-][^\n]*[\[\]{},]\s*(\n|$)|\[\s*[\[{]': (
        "JSON",
        "convert it with pandas (read_json or json_normalize, then to_csv)",
    ),
    r"<\?xml|<!DOCTYPE|<html": ("XML or HTML", _SAVE),
}


def refuse(path: Path, head: bytes) -> None:
    """Raise an `InputError` that says how to export the file, if it has one of these formats."""
    text = head.decode(encoding_of(head), errors="replace").lstrip("\ufeff \t\r\n")
    found = []
    if "content.xml" in members(path, head):
        found.append(("an OpenDocument workbook", _SAVE))
    found += [kind for mark, kind in _MARKS.items() if re.match(mark, head)]
    found += [kind for mark, kind in _TEXTS.items() if re.match(mark, text)]
    if sum(c < " " and c not in "\t\r\n\x00\x1a" for c in text) > len(text) / BINARY_FROM:
        found.append(("binary, of a kind that is not known", "export it as CSV"))
    if found:
        raise InputError(
            f"this file is {found[0][0]}: {found[0][1]}. The formats that are read are CSV and "
            "other delimited text, Parquet, .xlsx, .mat and .npz"
        )
