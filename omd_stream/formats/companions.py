"""Files that lie beside a recording and are none themselves."""

# TDMS's index; the thumbnails and settings of Windows and macOS; the waveform overviews of audio editors.
_ENDINGS = (".tdms_index", "thumbs.db", "desktop.ini", ".ds_store", ".reapeaks", ".pkf", ".sfk", ".asd")
# Excel's and LibreOffice's locks on an open workbook, and what macOS adds on a foreign disk.
_BEGINNINGS = ("~$", ".~lock.", "._")


def is_companion(name: str) -> bool:
    return name.lower().endswith(_ENDINGS) or name.startswith(_BEGINNINGS)
