"""Finding a table's header, and the key and unit of measure behind each heading."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches

from batchopt.case.quantities.measures import parse_measure
from batchopt.case.reading.tables.kinds import Column, columns_of, squeeze, synonyms_of
from batchopt.case.reading.tables.sheet import Cell, letter
from batchopt.case.reading.tables.source import TableSource
from batchopt.errors import InputError, Problem, suggest

_BREAK = re.compile(r"[ _,:/(\[{]|(?<=[a-z])(?=[A-Z$€£%])")
_PERIODS = {
    **{"hourly": "/h", "daily": "/day", "day": "/day", "weekly": "/week"},
    **{"monthly": "/month", "annual": "/year", "yearly": "/year"},
}
# Narrow, so that no other heading has to be looked up in pint.
_ONLY_MEASURE = re.compile(r"(?i)lit(re|er)s|gallons|m[3³]|([$€£]|usd|eur|gbp|chf)(/| per )\w+")
_SCALES = {
    "k": r"(?:thousands?|tsd\.?|['’]?000['’]?s?|[x×*] ?1[,. ]?000|1[,. ]?000s?)",
    "M": r"(?:millions?|mio\.?|mn)",
}
_MONEY = r"([$€£]|[A-Z]{3}\b|(?i:dollars|euros))"
_LAST_RESORT = 4  # the rank of a heading such as "V", which is as often something else
_ALONE = 6  # the rank of a heading that is only a unit of measure, such as "Litres"
_DOUBTFUL = 9  # the rank of a known heading with a bracket that is no unit of measure


@dataclass(frozen=True)
class Heading:
    """A column of the file that is read."""

    index: int
    text: str
    column: Column
    measure: str = ""
    rank: int = 0  # the lower, the surer
    clock: int | None = None  # the column that gives the time of day for this one's dates


def is_measure(text: Cell) -> bool:
    """In a table of the plant, "vol" and "eq" are words, and no units."""
    try:
        return isinstance(text, str) and not {"eq", "vol"} & dict(parse_measure(text).powers).keys()
    except ValueError:
        return False


def bare_measure(text: str) -> str:
    """A unit of measure without what surrounds it in a heading, as in "[m³]", "in L" or "_usd_per_h"."""
    text = re.sub(r"(?<!delta)_", " ", text).strip(" ,:*")
    text = re.sub(r"^(?:/ |- )?(?:[(\[{](.*)[)\]}]|(.*))$", r"\1\2", text).strip()
    text = re.sub(r"(?i)^in (?=.)", "", text.replace("[", "(").replace("]", ")"))
    text = re.sub("(?i)^per ", "/", text)
    for prefix, words in _SCALES.items():  # "USD '000" or "thousands of USD"
        text = re.sub(rf"^{_MONEY},? ?(?i:(?:in )?{words})(?![\w.,])", rf"{prefix}\1", text)
        text = re.sub(rf"^(?i:{words} ?(?:of )?){_MONEY}", rf"{prefix}\1", text)
    if rate := re.fullmatch(r"(?i)(/.*?),? ?(?:\((?:in )?(.*)\)| in (.*))", text):  # "per day (USD)"
        above = rate[2] or rate[3] or ""
        if "/" not in above and is_measure(above) and parse_measure(above).currency:
            text = above + rate[1]
    return "" if text.lower() in ("-", "–", "fraction", "0-1", "count") else text


def scale_of(text: str) -> str:
    """The prefix of a currency for text such as "in thousands", or else ""."""
    bare = bare_measure(text)
    return next((prefix for prefix, words in _SCALES.items() if re.fullmatch(words, bare, re.IGNORECASE)), "")


class Headings:
    """The headings that one table may use."""

    def __init__(self, kind: str, source: TableSource, attributes: Mapping[str, bool]) -> None:
        """`attributes` are the further keys that tasks use, and whether each must be a number."""
        self.kind, self.source = kind, source
        extra = {
            key: Column(key, "quantity" if number else "attribute") for key, number in attributes.items()
        }
        self.columns = columns_of(kind) | {key: extra[key] for key in extra if key not in columns_of(kind)}
        self.mapped = dict(self._mapping())
        self._ignored = set(map(squeeze, source.ignore))
        self._known = {squeeze(heading): (0, key) for key, heading in self.mapped.items()}
        ranked = [
            (rank, key, name)
            for key in self.columns
            for rank, names in enumerate(synonyms_of(kind, key), 1)
            for name in names
            if key not in self.mapped
        ]
        for rank, key, name in sorted(ranked, key=lambda item: item[0]):
            self._known.setdefault(squeeze(name), (rank, key))

    def _mapping(self) -> Iterator[tuple[str, str]]:
        pairs = [
            (heading, key) if key not in self.columns and heading in self.columns else (key, heading)
            for key, heading in self.source.columns.items()
        ]
        stated = [("columns", key) for key, _ in pairs] + [("measures", key) for key in self.source.measures]
        if problems := [
            Problem(f"{self.kind}.{option}.{key}", f"no such key is in use; {suggest(key, self.columns)}")
            for option, key in stated
            if key not in self.columns
        ]:
            raise InputError(problems)
        yield from pairs

    def candidates(self, cells: list[Cell]) -> list[Heading]:
        """Each cell of a row that could be a heading."""
        return [heading for i, cell in enumerate(cells) if (heading := self.heading(i, cell))]

    def is_ignored(self, text: str) -> bool:
        return squeeze(text) in self._ignored

    def heading(self, index: int, text: Cell) -> Heading | None:
        """What a cell would mean as a heading."""
        if not text or not isinstance(text, str) or len(text) > 100 or self.is_ignored(text):
            return None
        first, _, rest = text.replace("_", " ").partition(" ")
        period = _PERIODS.get(first.lower(), "") if squeeze(text) not in self._known else ""
        body = rest if period else text
        doubtful = None
        for cut in [len(body), *reversed([match.start() for match in _BREAK.finditer(body)])]:
            rank, key = self._known.get(squeeze(body[:cut]), (0, ""))
            if not key or _unclosed(body[:cut]):
                continue
            column, measure = self.columns[key], bare_measure(body[cut:])
            if key in self.mapped and not measure:
                measure = trailing_measure(body)
            if column.holds in ("quantity", "attribute", "date") and is_measure(measure):
                if measure.startswith("/") and is_measure(measure[1:]) and fits(measure[1:], column):
                    measure = measure[1:]  # "Volume/L"
                elif "_" in body[cut + 1 :] and not fits(measure, column):
                    ratio = measure.replace(" ", "/")  # "density_kg_m3"
                    measure = ratio if is_measure(ratio) and fits(ratio, column) else measure
                return Heading(index, text, column, measure if "/" in measure else measure + period, rank)
            bracketed = body[cut:].lstrip()[:1] in ("(", "[")
            if not measure or (bracketed and column.holds not in ("quantity", "attribute")):
                return Heading(index, text, column, "", rank + bool(measure))
            if bracketed and rank < _LAST_RESORT:
                doubtful = doubtful or Heading(index, text, column, measure, _DOUBTFUL)
        return doubtful or self._measure_alone(index, text)

    def _measure_alone(self, index: int, text: str) -> Heading | None:
        if (
            self.kind == "units"
            and _ONLY_MEASURE.fullmatch(measure := bare_measure(text))
            and is_measure(measure)
        ):
            for key in {"volume", "rental"} - set(self.mapped):
                if fits(measure, self.columns[key]):
                    return Heading(index, text, self.columns[key], measure, _ALONE)
        return None

    def score(self, cells: list[Cell]) -> int:
        """How much a row looks like the header: keys that are required count double."""
        return sum(1 + column.required for column in {heading.column for heading in self.candidates(cells)})

    def missing(self, cells: list[Cell]) -> list[str]:
        found = {heading.column.key for heading in self.candidates(cells)}
        needed = [key for key, column in self.columns.items() if column.required or key in self.mapped]
        return [key for key in needed if key not in found]

    def choose(self, cells: list[Cell], place: str) -> list[Heading]:
        """The heading for each key. Raises InputError where one is missing or two compete."""
        candidates = self.candidates(cells)
        spare = [str(cell) for i, cell in enumerate(cells) if cell and i not in {h.index for h in candidates}]
        problems = [Problem(place, self._absence(key, spare)) for key in self.missing(cells)]
        chosen = []
        for key in dict.fromkeys(heading.column.key for heading in candidates):
            best, *others = sorted((h for h in candidates if h.column.key == key), key=_order)
            if others and _order(others[0]) == _order(best):
                both = " and ".join(f"{letter(h.index)} '{h.text}'" for h in (best, others[0]))
                hint = f'rename one, or choose with columns = {{ {key} = "{best.text}" }}'
                problems.append(Problem(place, f"columns {both} could each be {key}; {hint}"))
            elif best.rank == _DOUBTFUL:
                try:
                    parse_measure(best.measure)
                except ValueError as error:
                    hint = f'or settle it with columns = {{ {key} = "{best.text}" }} or with ignore'
                    problems.append(
                        Problem(f"{place}, column {letter(best.index)} '{best.text}'", f"{error}, {hint}")
                    )
            stated = self.source.measures.get(key, "")
            if stated and best.measure and not best.measure.startswith("/") and stated != best.measure:
                problems.append(Problem(place, f"'{best.text}' states its own unit; remove measures.{key}"))
            chosen.append(replace(best, measure=stated or best.measure))
        problems += _fill_counted_twice(chosen, place)
        if problems:
            raise InputError(problems)
        return chosen

    def _absence(self, key: str, spare: list[str]) -> str:
        if key in self.mapped:
            return f"no column is headed '{self.mapped[key]}'; {suggest(self.mapped[key], spare)}"
        likely = next((text for text in spare if self.resembles(text) == key), None)
        seen = f"is it '{likely}'? Rename it" if likely else "add one"
        others = f" (not understood: {', '.join(spare[:12])})" if spare and not likely else ""
        mapping = f'{self.kind} = {{ file = "...", columns = {{ {key} = "{likely or "HEADING"}" }} }}'
        return f"no column gives {key}{others}; {seen}, or name its heading with {mapping}"

    def resembles(self, text: str) -> str | None:
        """The key that a heading which was not understood may have been meant for."""
        word = squeeze(re.split(r"[(\[]", text)[0])[:60]
        matches = get_close_matches(word, self._known, n=1, cutoff=0.8)
        starts = [name for name in self._known if len(name) > 3 and word.startswith(name)]
        return self._known[(matches or starts)[0]][1] if matches or starts else None


def _order(heading: Heading) -> tuple[int, bool]:
    """Of two headings that are as sure, "Capacity (kg/h)" yields to "Capacity (L)"."""
    measure = heading.measure
    whole = measure and is_measure(measure) and not measure.startswith("/")
    return heading.rank, bool(whole and not fits(measure, heading.column))


def _fill_counted_twice(chosen: list[Heading], place: str) -> list[Problem]:
    found = {heading.column.key: heading for heading in chosen}
    volume = found.get("volume")
    if not (volume and volume.rank and "working" in volume.text.lower() and "max_fill" in found):
        return []
    hint = f'give the nominal volume, or confirm with columns = {{ volume = "{volume.text}" }}'
    return [Problem(place, f"'{found['max_fill'].text}' would reduce '{volume.text}' a second time; {hint}")]


def _unclosed(text: str) -> bool:
    return text.count("(") + text.count("[") > text.count(")") + text.count("]")


def trailing_measure(text: str) -> str:
    match = re.search(r"[(\[].*[)\]]$", text)
    return measure if match and is_measure(measure := bare_measure(match[0])) else ""


def fits(measure: str, column: Column) -> bool:
    dimension = parse_measure(measure).dimension
    return column.units is None or any(parse_measure(unit).dimension == dimension for unit in column.units)
