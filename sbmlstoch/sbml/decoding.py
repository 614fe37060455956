"""From the bytes of a file to its text, in whichever encoding it was saved."""

import codecs
import re

from sbmlstoch.errors import warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Without a mark, the places of the zero bytes around a first ASCII character tell.
_ZEROS = {"0001": "utf-32-be", "1000": "utf-32-le", "0101": "utf-16-be", "1010": "utf-16-le"}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.:-]{1,40})["']""")
# Windows writes these supersets under the names of the standards.
_SUPERSETS = {"iso8859-1": "cp1252", "gb2312": "gb18030", "gbk": "gb18030", "shift_jis": "cp932"}
_CODE_PAGES = ["cp1252", "cp1251", "cp932", "gb18030", "cp1250", "cp949", "big5"]
_NON_ASCII = re.compile(rb"[\x80-\xff][^<>\"]*")
_STRAY = re.compile("[\udc80-\udcff]")
_PASSAGES = 1000


def decoded(data: bytes, label: str | None = None) -> str:
    """The text. Where its code page has to be guessed, the file `label` gets a warning."""
    if wide := _wide_encoding(data):
        return data.decode(wide, errors="replace")
    declared = None if data.startswith(codecs.BOM_UTF8) else _declared_encoding(data)
    for encoding in filter(None, (declared, "utf-8-sig")):
        try:
            return data.decode(encoding)
        except UnicodeError:
            continue
    encoding, text = (declared, data.decode(declared, "replace")) if declared else _guessed(data)
    if label:
        warn(
            f"{label} has bytes that do not fit its encoding, and they are read as {encoding}. "
            "This can only affect names and notes. To be sure of those, save it as UTF-8."
        )
    return text


def _wide_encoding(data: bytes) -> str | None:
    marked = (encoding for mark, encoding in _MARKS.items() if data.startswith(mark))
    return next(marked, _ZEROS.get("".join("1" if byte else "0" for byte in data[:4])))


def _declared_encoding(data: bytes) -> str | None:
    """The code page that the XML declaration names. Editors leave a stale UTF-16 or ASCII there."""
    if not (match := _DECLARED.match(data)):
        return None
    try:
        name = codecs.lookup(match[1].decode()).name
        fits = match[0].decode(name, errors="replace") == match[0].decode("latin-1")
    except (LookupError, UnicodeError):
        return None
    is_code_page = fits and not name.startswith(("utf", "ascii", "unicode", "raw"))
    return _SUPERSETS.get(name, name) if is_code_page else None


def _guessed(data: bytes) -> tuple[str, str]:
    text = data.decode("utf-8-sig", errors="surrogateescape")
    strays = len(_STRAY.findall(text))
    sound = len(text) - len(text.encode("ascii", errors="ignore")) - strays
    # Western text has lone accented letters, and other scripts have whole words of high bytes.
    if sound < strays and re.search(rb"[\x80-\xff]{3}", data):
        from charset_normalizer import from_bytes

        sample = b"\n".join(_NON_ASCII.findall(data)[:_PASSAGES])
        if best := from_bytes(sample, cp_isolation=_CODE_PAGES).best():
            return best.encoding, data.decode(best.encoding, errors="replace")
    return "cp1252", _STRAY.sub(_as_western, text)


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")
