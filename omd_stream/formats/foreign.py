"""Files that we know and do not read: other formats, whose parts could pass for a table or for sound,
and the companions that lie beside a recording.
"""

import re
from collections.abc import Iterator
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
_BRAIN_VISION = re.compile(rb"(?i)(?:\xef\xbb\xbf)?\s*Brain ?Vision[\w -]* (?:Header|Marker) File")
_KNOWN = {
    _COMTRADE: ("part of a COMTRADE record", "convert it to CSV, as Python's comtrade package can"),
    _WFDB: ("part of a WFDB record", "convert it to CSV or EDF, as Python's wfdb package can"),
    _BRAIN_VISION: ("part of a BrainVision record", "convert it to EDF, as MNE-Python can from the .vhdr"),
    _MINISEED: ("miniSEED or SEED", "convert it to WAV or to text (TSPAIR), as ObsPy can"),
    re.compile(rb"(?:MDF {5}|UnFinMF )\d"): (
        "ASAM MDF (MF4)",
        "convert it to CSV or Parquet, as asammdf can",
    ),
    re.compile(rb"XDF:[\1\4\x08]"): ("XDF", "convert it to NPZ, after loading a stream with pyxdf"),
    re.compile(rb"\|(?:CF,\d,\s*\d|imc3,)"): (
        "an imc file",
        "convert it to CSV, as imc FAMOS or IMCtermite can",
    ),
    _OPEN_DOCUMENT: ("an OpenDocument file", "save it as xlsx or CSV"),
    re.compile(rb"TDSh"): ("the index of a TDMS file", "give the .tdms file beside it"),
}
# AcqKnowledge has no mark, but its version is a small number at byte 2, in either order.
_ACQ = re.compile(rb"..(?:[^\0]\0{3}|\0{3}[^\0])", re.DOTALL)
_ACQ_KIND = "BIOPAC AcqKnowledge (ACQ)", "convert it to MATLAB or text, as Python's bioread package can"
# The suffixes of bare samples, and of the headers that may lie beside them.
_HEADERS = {".dat": (".cfg", ".hea", ".vhdr"), ".eeg": (".vhdr",), ".seg": (".vhdr",)}
_HEADER_BYTES = 2**14

# TDMS's index; the thumbnails and settings of Windows and macOS; the waveform overviews of audio editors.
_ENDINGS = (".tdms_index", "thumbs.db", "desktop.ini", ".ds_store", ".reapeaks", ".pkf", ".sfk", ".asd")
# Excel's and LibreOffice's locks on an open workbook, and what macOS adds on a foreign disk.
_BEGINNINGS = ("~$", ".~lock.", "._")


def refuse_foreign(path: Path, head: bytes) -> None:
    heads = [head[:_HEADER_BYTES], *_headers_beside(path)]
    kinds = [kind for mark, kind in _KNOWN.items() if any(map(mark.match, heads))]
    if path.suffix.lower() == ".acq" and _ACQ.match(head):
        kinds.append(_ACQ_KIND)
    if kinds:
        raise ValueError("this is {}, which is not read: {}".format(*kinds[0]))


def _headers_beside(path: Path) -> Iterator[bytes]:
    """A CSV file of the same name is no part of the record, but what it was converted to."""
    for suffix in _HEADERS.get(path.suffix.lower(), ()):
        for header in filter(Path.is_file, (path.with_suffix(suffix), path.with_suffix(suffix.upper()))):
            with header.open("rb") as file:
                yield file.read(_HEADER_BYTES)


def is_companion(name: str) -> bool:
    return name.lower().endswith(_ENDINGS) or name.startswith(_BEGINNINGS)
