"""How people spell units of measure and currencies."""

import re
from fractions import Fraction

# Each working unit: its size in kg, m, h, mol and K, and its dimension in those.
WORKING: dict[str, tuple[Fraction, dict[str, int]]] = {
    "money": (Fraction(1), {"money": 1}),
    "kJ": (Fraction(1000 * 3600**2), {"kg": 1, "m": 2, "h": -2}),
    "Pa": (Fraction(3600**2), {"kg": 1, "m": -1, "h": -2}),
    "L": (Fraction(1, 1000), {"m": 3}),
    **{name: (Fraction(1), {name: 1}) for name in ("kg", "mol", "m", "h", "K", "A")},
}
_PSI = str(Fraction("0.45359237") * Fraction("9.80665") / Fraction("0.0254") ** 2)


def _table(*rows: tuple[str, str, str]) -> dict[str, tuple[str, str]]:
    return {word: (scale, unit) for words, scale, unit in rows for word in words.split()}


# Spellings whose letter case matters.
EXACT = _table(
    ("mL ml cc", "0.001", "L"),
    ("mg", "1e-6", "kg"),
    ("mmol", "0.001", "mol"),
    ("mm", "0.001", "m"),
    ("M", "1", "mol/L"),
    ("mM", "0.001", "mol/L"),
    ("cal", "0.004184", "kJ"),
    ("MJ", "1000", "kJ"),
    ("MW", "3600000", "kJ/h"),
    ("MWh", "3600000", "kJ"),
    ("MPa MPag MPaa", "1e6", "Pa"),
)
ANY_CASE = _table(
    ("h hr hrs hour hours", "1", "h"),
    ("min mins minute minutes", "1/60", "h"),
    ("s sec secs second seconds", "1/3600", "h"),
    ("d day days", "24", "h"),
    ("wk wks week weeks", "168", "h"),
    ("mo month months", "730.5", "h"),
    ("y yr yrs year years annum", "8766", "h"),
    ("rpm", "60", "1/h"),
    ("l lt ltr ltrs lit litre litres liter liters", "1", "L"),
    ("hl", "100", "L"),
    ("kl cbm", "1000", "L"),
    ("gal gals gallon gallons usgal usg", "3.785411784", "L"),
    ("impgal", "4.54609", "L"),
    ("gpm", "227.12470704", "L/h"),
    ("mol mols mole moles gmol", "1", "mol"),
    ("kmol kmols kmole kmoles kgmol", "1000", "mol"),
    ("lbmol", "453.59237", "mol"),
    ("kg kgs kilogram kilograms", "1", "kg"),
    ("g gram grams", "0.001", "kg"),
    ("t te tonne tonnes", "1000", "kg"),
    ("lb lbs pound pounds", "0.45359237", "kg"),
    ("metre metres meter meters", "1", "m"),
    ("cm", "0.01", "m"),
    ("dm", "0.1", "m"),
    ("ft foot feet", "0.3048", "m"),
    ("k kelvin degk c degc celsius centigrade delta_degc delta_k", "1", "K"),
    ("f degf fahrenheit degr rankine delta_degf", "5/9", "K"),
    ("j joule joules", "0.001", "kJ"),
    ("kj", "1", "kJ"),
    ("gj", "1e6", "kJ"),
    ("kcal", "4.184", "kJ"),
    ("btu", "1.05505585262", "kJ"),
    ("kwh", "3600", "kJ"),
    ("w watt watts", "3.6", "kJ/h"),
    ("kw", "3600", "kJ/h"),
    ("pa pascal", "1", "Pa"),
    ("mbar mbara mbarg", "100", "Pa"),
    ("kpa kpaa kpag", "1000", "Pa"),
    ("bar bars bara barg", "1e5", "Pa"),
    ("atm", "101325", "Pa"),
    ("psi psia psig", _PSI, "Pa"),
    ("torr", "101325/760", "Pa"),
    ("mmhg", "133.322387415", "Pa"),
    ("% percent pct", "0.01", ""),
    ("‰", "0.001", ""),
    ("ppm", "1e-6", ""),
    ("ppb", "1e-9", ""),
)
# Gauge pressures count from one standard atmosphere.
OFFSETS = (
    dict.fromkeys(("c", "degc", "celsius", "centigrade"), Fraction("273.15"))
    | dict.fromkeys(("f", "degf", "fahrenheit"), Fraction("459.67") * 5 / 9)
    | dict.fromkeys(("barg", "mbarg", "kpag", "mpag", "psig"), Fraction(101325))
)
AMBIGUOUS = {
    **dict.fromkeys(("ton", "tons", "mt", "kton", "ktons"), "write t for 1000 kg, or short_ton or long_ton"),
    **dict.fromkeys(("bbl", "barrel", "barrels"), "write oil_barrel for 42 US gallons, or give litres"),
    **dict.fromkeys(("ml", "mil"), "write mL or m3"),
    **dict.fromkeys(("mpa", "mpag"), "write MPa or Pa"),
    **dict.fromkeys(("°", "deg", "degree", "degrees"), "write °C, °F or K"),
    **dict.fromkeys(("¥", "kr", "rs"), "write the currency's three-letter code, such as JPY"),
    **dict.fromkeys(("shift", "shifts"), "give it in hours"),
    "Cal": "write cal or kcal",
    "mbtu": "write kBtu or MJ",
}
# Spellings of several words or signs, joined into one word before parsing.
PHRASES = tuple(
    (re.compile(pattern), word)
    for pattern, word in (
        (
            r"(?i)(?:° ?|\bo(?-i:(?=[CF]\b))|\bdeg(?:ree)?s?[ ._]?)"
            r"(?:(c)(?:elsius|entigrade)?|(f)(?:ahrenheit)?|([kr]))\b",
            r" deg\1\2\3",
        ),
        (r"(?i)(?:[Δ∆]|\bdelta[ _]?) ?(?=deg[cf]\b|k\b)", "delta_"),
        (r"(?i)\b(m?bar|[km]pa|psi)(?: ?\(([ag])(?:bs|auge)?\)| ([ag])(?:bs|bsolute|auge)?$)", r"\1\2\3"),
        (r"(?i)\bu\.?s\.? gal(?:lon)?s?\b|\bgal(?:lon)?s? ?\(us\)", "usgal"),
        (r"(?i)\b(?:uk|imp\.?|imperial) gal(?:lon)?s?\b|\bgal(?:lon)?s? ?\((?:uk|imp)\)", "impgal"),
        (r"(?i)\bmetric ton(?:ne)?s?\b", "t"),
        (r"(?i)\b(short|long) tons?\b", r"\1_ton"),
        (r"(?i)\b(lb|kg|g)[-_]mole?s?\b", r"\1mol"),
        (r"(?i)\bmm hg\b", "mmHg"),
        (r"(?i)\b(?:cubic|cu\.?) ?(m|ft|met(?:re|er)s?|f(?:oo|ee)t)\b", r"\1^3"),
        (r"(?i)\b(?:square|sq\.?) ?(m|ft|met(?:re|er)s?|f(?:oo|ee)t)\b", r"\1^2"),
        (r"\bM([23])\b", r"m\1"),
        (r"\b(k?g|k?mol)K\b", r"\1 K"),
        (r"(?i)\bper\b", "/"),
    )
)

_CODES = frozenset(
    re.findall(
        r"\w+",
        """USD EUR GBP CHF JPY CNY INR CAD AUD NZD SEK NOK DKK ISK SGD HKD TWD KRW BRL MXN ARS CLP COP PEN
        PLN CZK HUF RON BGN RSD TRY RUB UAH KZT ILS SAR AED QAR KWD EGP MAD NGN KES ZAR THB MYR IDR PHP
        VND PKR BDT""",
    )
)
_SIGNS = {
    **dict.fromkeys(("$", "US$", "DOLLAR", "DOLLARS"), "USD"),
    **dict.fromkeys(("€", "EURO", "EUROS"), "EUR"),
    **{"£": "GBP", "₹": "INR", "RMB": "CNY", "C$": "CAD", "CA$": "CAD", "A$": "AUD", "R$": "BRL"},
}


def currency_of(word: str) -> tuple[str, int] | None:
    """The code of a currency and a multiple of it, from "EUR", "€" or "kEUR"."""
    for rest, multiple in ((word, 1), (word[1:], {"k": 1000, "M": 10**6}.get(word[:1], 0))):
        code = _SIGNS.get(rest.upper(), rest.upper())
        if multiple and code in _CODES:
            return code, multiple
    return None
