"""Reading TOML, JSON and plain text in any encoding and line end that people save."""

import codecs
import json
import re
import stat
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

from batchopt.case import limits
from batchopt.errors import InputError, closest

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Spaces and marks that come along when text is pasted from a page or a word processor.
INVISIBLE = str.maketrans(
    dict.fromkeys("\xa0\u2002\u2003\u2007\u2009\u200a\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff\xad", "")
)
_TOO_DEEP = f"tables and lists nest more than {limits.NESTING} deep; flatten them"
_LONG_KEY = re.compile(rf"(?:\.[\w\"'-]++){{{limits.NESTING}}}")
_TOML_HINTS = (
    (r"[“”„‘’«»]", 'it has curly quotes, as word processors type them; use straight ones (")'),
    (r'"[^"]*\\[^"]*"', "write a path with / in place of \\"),
    (r"=\s*[-+]?\d+,\d", "write a number with a decimal point and no commas"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (
        r"=\s*[$€£]?[-+]?[\d.]+(?:[eE][-+]?\d+)? *[^\s\d,}\]#.:eE_-]",
        'put a value and its unit in quotes: "500 L"',
    ),
    (r"^\{[^}]*$|=\s*\{[^}]*$", "keep a table in { } on one line, and close it there"),
    (r",\s*\}", "remove the comma before }"),
    (r"=\s*(?!true|false)[^\W\d]", 'put text in quotes, as in "reactor"'),
    (r"^[^=#]*:", "write key = value"),
)


def read_bytes(path: Path) -> bytes:
    """A file's content, or InputError where it is absent or past the limit."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError.at(str(path), "is a folder; name a file in it")
        with path.open("rb") as file:
            # read(n) sets n bytes aside, so ask for the limit only where the size is unknown, as in a pipe.
            content = file.read(min(status.st_size or limits.FILE_BYTES, limits.FILE_BYTES) + 1)
    except FileNotFoundError:
        raise InputError.at(str(path), f"there is no such file; {_neighbour(path)}") from None
    except OSError as error:
        raise InputError.at(str(path), f"cannot be read ({error.strerror}); check the path") from None
    except InputError:
        raise
    except ValueError:
        raise InputError.at(repr(str(path)), "is not the name of a file; check the path") from None
    if len(content) > limits.FILE_BYTES:
        raise InputError.at(str(path), f"is larger than the limit of {limits.FILE_BYTES // 10**6} MB")
    return content


def _neighbour(path: Path) -> str:
    try:
        match = closest(path.name, [file.name for file in path.parent.iterdir()][:2000])
    except OSError:
        match = None
    return f"did you mean '{match}'?" if match else "check the path"


def decode(content: bytes, source: str) -> str:
    """Text with \\n line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    encodings = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    if not encodings:
        even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
        wide = max(even, odd) > len(content[:2000]) / 4
        encodings = ["utf-16-be" if even > odd else "utf-16-le"] if wide else ["utf-8", "cp1252"]
    for encoding in encodings:
        try:
            text = content.decode(encoding).lstrip("\ufeff").rstrip("\x1a\x00")
        except UnicodeDecodeError:
            continue
        # Some exports pad a text with NULs. Anywhere else, they mean that the file is not text.
        if "\x00" in text and text.count("\x00") < len(text) / 4:
            text = re.sub(r'(?<!\x00)\x00++(?=[,;\t"\r\n])', "", text)
        if "\x00" not in text:
            return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError.at(source, "is not text in an encoding that batchopt reads; save it as UTF-8")


def read_text(path: Path) -> str:
    return unfenced(decode(read_bytes(path), str(path)))


def unfenced(text: str) -> str:
    """Text without the code fence that comes along when it is copied from a page."""
    fenced = re.fullmatch(r"(\s*+)```\w*+(\n.*\n)```\s*+", text, re.DOTALL)
    return fenced[1] + fenced[2] if fenced else text


def read_toml(path: str | Path) -> dict[str, Any]:
    """The keys of a TOML file. Raises InputError with the line and the likely fix."""
    return parse_toml(read_text(Path(path)), str(path))


def parse_toml(text: str, source: str) -> dict[str, Any]:
    text = text.translate(INVISIBLE)
    # The parser's time grows with the square of a dotted key's length.
    if _LONG_KEY.search(text):
        raise InputError.at(source, _TOO_DEEP)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError.at(source, _TOO_DEEP) from None
    except ValueError as error:
        raise _toml_error(text, source, str(error)) from None


def _toml_error(text: str, source: str, cause: str) -> InputError:
    at = re.search(r" \(at line (\d+), column (\d+)\)", cause)
    if not at:
        return InputError.at(source, f"is not valid TOML: {cause[:200]}; close every quote and bracket")
    column = int(at[2]) - 1
    line = text.split("\n")[int(at[1]) - 1][max(0, column - 60) : column + 60].strip()
    hints = [hint for pattern, hint in _TOML_HINTS if re.search(pattern, line)]
    if "overwrite" in cause or "twice" in cause or "Duplicate" in cause:
        hints = ["a key or table is given twice; keep one"]
    hint = hints[0] if hints else "check the quotes, commas and brackets on this line and the one before"
    found = f"is not valid TOML ({cause[: at.start()][:200]}) at `{line}`"
    return InputError.at(f"{source}, line {at[1]}, column {at[2]}", f"{found}; {hint}")


def parse_json(text: str, source: str) -> Any:
    """The value of JSON text. A repeated key is refused, since one of its values would be lost."""

    def table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys = dict(pairs)
        if len(keys) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise ValueError(f"the key '{key}' is given twice; keep one")
        return keys

    try:
        return json.loads(text.translate(INVISIBLE), object_pairs_hook=table)
    except json.JSONDecodeError as error:
        hints = dict.fromkeys("“”„‘’", _TOML_HINTS[0][1]) | dict.fromkeys(
            "/#", "JSON has no comments; remove it"
        )
        if (
            text[: error.pos + 1].rstrip("]} \n\t").endswith(",")
            and text[error.pos :].lstrip(", \n")[:1] in "]}"
        ):
            hints |= dict.fromkeys(",]}", "remove the comma after the last item")
        hint = hints.get(text[error.pos : error.pos + 1], "check the quotes, commas and brackets there")
        place = f"{source}, line {error.lineno}, column {error.colno}"
        raise InputError.at(place, f"is not valid JSON ({error.msg}); {hint}") from None
    except RecursionError:
        raise InputError.at(source, _TOO_DEEP) from None
    except ValueError as error:
        raise InputError.at(source, str(error)[:200]) from None


def take_format(keys: dict[str, Any], place: str = "format") -> None:
    """Refuse any format but 1, and make that a number however it was typed."""
    if "format" in keys:
        if str(keys["format"]).strip() not in ("1", "1.0"):
            raise InputError.at(
                place, f"{keys['format']!r:.80} is not a format that this version reads; use 1"
            )
        keys["format"] = 1


def result_file(path: str | Path) -> Path:
    """The path itself, or the result.json in it if it is a folder."""
    return Path(path) / "result.json" if Path(path).is_dir() else Path(path)


def read_keys(path: str | Path) -> tuple[dict[str, Any], bool]:
    """The keys of a TOML or JSON file, and whether it is JSON."""
    text = read_text(Path(path))
    if Path(path).suffix.lower() != ".json" and not text.lstrip().startswith("{"):
        return parse_toml(text, str(path)), False
    keys = parse_json(text, str(path))
    if not isinstance(keys, dict):
        raise InputError.at(str(path), "expected a JSON object of keys and values")
    return keys, True
