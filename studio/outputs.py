"""Telling the files that studio wrote, in any release, from the user's own."""

import re

HEAD_BYTES = 8_000_000  # A web page has its title, and a table its description, well before this.

# How each kind of output starts. Pictures and pages are known by their format, since none holds a measurement.
_SIGNATURES = {
    "a picture": rb"\x89PNG|%PDF-|(?:<\?xml[^>]*>\s*)?(?:<!DOCTYPE svg[^>]*>\s*)?<svg",
    "a web page": rb'<!DOCTYPE html>\s*<html lang="en">',
    "a result": rb'\{\s*"kind": "[\w-]+",\s*"version": \d',
    "a derivative": rb'\{"method": "[\w-]+", "columns": \{"x"|x,measured,y,dydx,[\w,]*curve\n',
    "a batch's table": rb"name,[^\n]*status,(?:warnings,)?outlier\b",
    "an export": rb"(?:(?:\*|//|#)[^\n]*\n){0,20}?(?:\*|//|#)[^\n]*Written by device-studio \d",
    "a script": rb"from pathlib import Path\n\nimport studio\n\n"
    rb"here = Path\(__file__\)\.parent\n[^#]*\nprint\(\w+\)\n\Z",
    # A recipe that someone wrote has no hash of its data, nor our copy of them.
    "an exported recipe": rb'version = 1\n[^#]*?(?:sha256 = "[0-9a-f]{64}"|_data\.csv")[^#]*\Z',
    "converted data": rb"! VERSION = 6.00\nBEGIN_HEADER\n ICCAP_INPUTS\n"
    rb"(?:  \S+ (?:[VI] \w GROUND DEFAULT 0|P \S+ DEFAULT) "
    rb"(?:LIST|CON) [^\n]*\n)+"
    rb" ICCAP_OUTPUTS\n(?:  \S+ (?:[VI] \w GROUND DEFAULT|U) M\n)*(?: ICCAP_VALUES|END_HEADER)",
}
_TIDY = re.compile(rb"[^\n]*curve,studio_flags,studio_info\r?\n")


def output_kind(head: bytes) -> str | None:
    """What kind of output a file that starts so is; None if it may be the user's own, or a measurement."""
    head = head.removeprefix(b"\xef\xbb\xbf")
    if _TIDY.match(head):
        return _tidy_kind(head)
    if head.startswith(b"PK"):
        return "a batch's table" if _is_batch_workbook(head) else None
    return next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, head)), None)


def _tidy_kind(head: bytes) -> str | None:
    """A run from the bench has the same layout, but comes from no file and describes its plan."""
    if b'""sources"":[{' in head:
        return "a spectrum" if b'""quantity"":""spectrum""' in head else "converted data"
    if b'""metadata"":{""simulated"":true},""notes""' in head:
        return "a model's values"
    return None


def _is_batch_workbook(content: bytes) -> bool:
    import io
    import zipfile
    import zlib

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as book, book.open("docProps/core.xml") as about:
            return b"device-studio batch" in about.read(10_000)
    except (OSError, KeyError, RuntimeError, EOFError, zipfile.BadZipFile, zlib.error):
        return False
