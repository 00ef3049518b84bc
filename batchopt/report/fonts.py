"""Fonts for names in scripts that matplotlib's own font lacks, such as Chinese."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from unicodedata import east_asian_width

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.font_manager import FontEntry, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_UNREADABLE = (OSError, RuntimeError, ValueError)


def fit_fonts(drawing: Artist) -> str | None:
    """Give each text the installed fonts that it needs. Returns a note if some character is in none."""
    needy = {text: lacking for text in drawing.findobj(Text) if (lacking := _lacking_in(text))}
    families, lacking = _fallbacks(set().union(*needy.values()))
    for text in needy:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    return _note(lacking)


def fit_fonts_or_say(figure: Figure) -> None:
    """For a file, which has no other way to tell its reader."""
    if note := fit_fonts(figure):
        figure.supxlabel(note, x=0.995, ha="right", size=7, color="#b3261e")


def font_note(words: str) -> str | None:
    """The note that a saved chart of these words would carry."""
    return _note(_fallbacks(_lacking(words, fontManager.findfont("DejaVu Sans")))[1])


@contextmanager
def any_weight() -> Iterator[None]:
    """Many Chinese fonts have no bold, which matplotlib would log."""

    def worth_saying(record: logging.LogRecord) -> bool:
        return "Failed to find font weight" not in record.getMessage()

    (log := logging.getLogger(font_manager.__name__)).addFilter(worth_saying)
    try:
        yield
    finally:
        log.removeFilter(worth_saying)


def letters_wide(text: str) -> int:
    """A Chinese character takes the room of two letters."""
    return sum(1 + (east_asian_width(character) in "WF") for character in text)


def _note(lacking: set[str]) -> str | None:
    if not lacking:
        return None
    which = f"characters in no installed font, such as U+{ord(min(lacking)):04X}"
    return f"Charts show boxes for {which}. For Chinese, install Noto Sans CJK."


def _lacking_in(text: Text) -> set[str]:
    words = text.get_text()
    return set() if words.isascii() else _lacking(words, fontManager.findfont(text.get_fontproperties()))


def _lacking(characters: Iterable[str], file: str) -> set[str]:
    font = FT2Font(file)
    return {c for c in set(characters) if c.isprintable() and not font.get_char_index(ord(c))}


def _fallbacks(lacking: set[str]) -> tuple[list[str], set[str]]:
    """Families that have these characters, and the characters that none has."""
    families: list[str] = []
    for entry in _installed() if lacking else ():
        with suppress(*_UNREADABLE):
            if (rest := _lacking(lacking, entry.fname)) != lacking:
                families.append(entry.name)
                lacking = rest
        if not lacking:
            break
    return families, lacking


def _installed() -> Iterator[FontEntry]:
    """Upright fonts, the plainest first. Those newer than matplotlib's cached list come last."""
    known = list(fontManager.ttflist)
    yield from _upright(known)
    for file in set(font_manager.findSystemFonts()) - {entry.fname for entry in known}:
        with suppress(*_UNREADABLE):
            fontManager.addfont(file)
    yield from _upright(fontManager.ttflist[len(known) :])


def _upright(entries: list[FontEntry]) -> list[FontEntry]:
    # A "last resort" font claims every character, and draws a box for it.
    real = [e for e in entries if e.style == "normal" and "lastresort" not in e.name.lower().replace(" ", "")]
    return sorted(real, key=lambda e: (not any(word in e.name for word in ("Sans", "Hei")), e.name, e.fname))
