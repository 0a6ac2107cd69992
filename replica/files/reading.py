"""Reading the TOML files that users write, however their editor saved them."""

import codecs
import re
import tomllib
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from replica.files.paths import as_path
from symbolic.errors import InputError, excerpt, unknown
from symbolic.syntax.typography import spelled

# Model and claims files are short, so a larger file is refused before it is parsed.
MAX_BYTES = 1_000_000
# Files are read in chunks of this size, because a single read would allocate memory for the whole size limit.
_CHUNK_BYTES = 2**20
_UNREADABLE = "\N{REPLACEMENT CHARACTER}"
# This matches a comment, or one of TOML's four kinds of string, inside which # starts no comment.
_STRING_OR_COMMENT = re.compile(
    r"""(?P<string>"{3}(?:[^\\]|\\[\s\S])*?(?:"{3,5}|\Z)|'{3}[\s\S]*?(?:'{3,5}|\Z)|"(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?)|#.*"""
)
# A key has three parts at most, as in model.parameters.rho, and tomllib's time grows as the square of their number.
_DEEP_KEY = re.compile(r"\.(?:[ \t]*+[\w-]++[ \t]*+\.){8}")
# A key or value may have this many characters, which leaves room for the longest sensible one, a list of degrees.
_LONGEST_TOKEN = 50_000
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: str | Path, limit: int) -> bytes:
    try:
        with open(as_path(path), "rb") as file:
            data = b"".join(islice(iter(partial(file.read, _CHUNK_BYTES), b""), limit // _CHUNK_BYTES + 1))
    except OSError as error:
        raise InputError(f"cannot read '{path}': {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"cannot read '{path}': it is larger than {limit} bytes")
    return data


def marked_encoding(data: bytes) -> str:
    """The encoding that a byte order mark or a leading null byte shows, and otherwise UTF-8."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return encoding


def read_text(path: str | Path, limit: int = MAX_BYTES) -> str:
    """The text of a file. Bytes that are invalid in its encoding, as from a Windows code page, become _UNREADABLE."""
    data = read_bytes(path, limit)
    return re.sub("\r\n?", "\n", data.decode(marked_encoding(data), "replace"))


def _check_encoding(path: str | Path, text: str) -> None:
    if _UNREADABLE in text:
        line = text[: text.index(_UNREADABLE)].count("\n") + 1
        raise InputError(f"cannot read '{path}': line {line} is not UTF-8 or UTF-16; save it as UTF-8")


def _without_comments(text: str) -> str:
    return _STRING_OR_COMMENT.sub(lambda match: match["string"] or "", text)


def _check_sizes(path: str | Path, text: str) -> None:
    """Refuse overlong tokens and deeply dotted keys. The text must have had its comments removed."""
    tokens = [*_STRING_OR_COMMENT.findall(text), *re.findall(r"[\w-]+", text)]
    if len(longest := max(tokens, key=len, default="")) > _LONGEST_TOKEN:
        raise InputError(
            f"cannot read '{path}': '{excerpt(longest)}' has {len(longest)} characters, "
            f"and a key or value may have {_LONGEST_TOKEN}"
        )
    # Each string is replaced by one word and its line breaks, which preserves the line numbers.
    bare = _STRING_OR_COMMENT.sub(lambda match: "string" + "\n" * match[0].count("\n"), text)
    if deep := _DEEP_KEY.search(bare):
        line = bare.count("\n", 0, deep.start()) + 1
        raise InputError(f"cannot read '{path}': the key on line {line} has too many dots; write it as name = value")


def read_toml(path: str | Path, version: int) -> dict[str, Any]:
    """The file's tables, without its `version`. Decimals stay text, so that 1.6 is exactly 8/5."""
    text = read_text(path).replace("\u00a0", " ")
    # The code page of invalid bytes cannot be known, so they are tolerated only in comments.
    _check_encoding(path, uncommented := _without_comments(text))
    _check_sizes(path, uncommented)
    try:
        table = tomllib.loads(text, parse_float=lambda number: number.replace("_", ""))
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        location = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(location[1]) - 1] if location else ""
        hint = "write decimals with a point, lists in [brackets], and names and formulas in straight quotes"
        hint = "put LaTeX in 'single quotes', in which a backslash is no escape" if "\\" in line else hint
        # tomllib quotes a key in full, however long it is.
        cause = re.sub(r"'.{60,}'", lambda key: excerpt(key[0]), str(error))
        raise InputError(f"cannot read '{path}' as TOML: {cause}: '{excerpt(line)}'; {hint}") from None
    stated = table.pop("version", version)
    if str(stated) not in map(str, range(1, version + 1)):
        raise InputError(
            f"'{path}' has version {excerpt(str(stated))}, and this replica reads up to {version}; upgrade it"
        )
    return table


def known_keys(table: object, known: Iterable[str], what: str) -> dict[str, Any]:
    """The table with its keys checked and normalized: student-prior becomes student_prior, and λ becomes lambda."""
    if not isinstance(table, Mapping):
        raise InputError(f"{what} must be a table of key = value lines")
    names, normalized = list(known), {}
    for key, value in table.items():
        name = spelled(key).lower().replace("-", "_")
        name = "lambda" if name == "lam" else name
        if name not in names:
            raise unknown(f"key in {what}", excerpt(key), names)
        if name in normalized:
            raise InputError(f"{what} gives {name} twice; remove one")
        normalized[name] = value
    return normalized
