"""Files that we know and do not read: other formats, whose parts could pass for a table or for sound,
and the companions that lie beside a recording.
"""

import re
from pathlib import Path

# The station; then the counts of all channels, of the analog ones and of the digital ones.
_COMTRADE = re.compile(
    rb"(?i)(?:\xef\xbb\xbf)?(?:--- *file type: *CFG.*\n)?.*\n *\d+ *, *\d+ *A *, *\d+ *D\b"
)
# The record and its count of signals; then a signal's file and format, or a segment and its length.
_WFDB = re.compile(
    rb"(?:\s*#.*\n)*+\s*[\w-]+"
    rb"(?:[ \t]+\d+(?:[ \t]+\d.*)?\r?\n(?:\s*#.*\n)*+\s*[\w-]+\.[a-zA-Z]\w*"
    rb"|/\d+[ \t]+\d+.*\n\s*[\w~-]+)[ \t]+\d"
)
# Version 2 has a sequence number, a quality, four codes and a year from 1792 to 2303 in either byte order.
_MINISEED = re.compile(
    rb"[\d \0]{6}[DRQM][ \0][ -~\0]{12}(?:[\x07\x08].|.[\x07\x08])|\d{6}V[ *]0[01]\d|MS\x03", re.DOTALL
)
_OPEN_DOCUMENT = re.compile(rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis", re.DOTALL)
_HEADER_BYTES = 2**14

# TDMS's index; the thumbnails and settings of Windows and macOS; the waveform overviews of audio editors.
_ENDINGS = (".tdms_index", "thumbs.db", "desktop.ini", ".ds_store", ".reapeaks", ".pkf", ".sfk", ".asd")
# Excel's and LibreOffice's locks on an open workbook, and what macOS adds on a foreign disk.
_BEGINNINGS = ("~$", ".~lock.", "._")


def refuse_foreign(path: Path, head: bytes) -> None:
    head = head[:_HEADER_BYTES]
    if _COMTRADE.match(head) or _COMTRADE.match(_header_beside(path, ".cfg")):
        kind, remedy = "part of a COMTRADE record", "convert it to CSV, as Python's comtrade package can"
    elif _WFDB.match(head) or _WFDB.match(_header_beside(path, ".hea")):
        kind, remedy = "part of a WFDB record", "convert it to CSV or EDF, as Python's wfdb package can"
    elif _MINISEED.match(head):
        kind, remedy = "miniSEED or SEED", "convert it to WAV or to text (TSPAIR), as ObsPy can"
    elif _OPEN_DOCUMENT.match(head):
        kind, remedy = "an OpenDocument file", "save it as xlsx or CSV"
    elif head.startswith(b"TDSh"):
        kind, remedy = "the index of a TDMS file", "give the .tdms file beside it"
    else:
        return
    raise ValueError(f"this is {kind}, which is not read: {remedy}")


def _header_beside(path: Path, suffix: str) -> bytes:
    """Only a .dat file is a record's own. A CSV file of the same name is what it was converted to."""
    for header in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
        if path.suffix.lower() == ".dat" and header.is_file():
            with header.open("rb") as file:
                return file.read(_HEADER_BYTES)
    return b""


def is_companion(name: str) -> bool:
    return name.lower().endswith(_ENDINGS) or name.startswith(_BEGINNINGS)
