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
    # A mol for each mol of the limiting reagent, and a litre for each kg of it.
    **{name: (Fraction(1), {name: 1}) for name in ("eq", "vol")},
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
    ("MPa", "1e6", "Pa"),
    ("cP cp", "0.001", "Pa*s"),
    ("Pas", "1", "Pa*s"),
    ("kt", "1e6", "kg"),
    ("mcg", "1e-9", "kg"),
    ("Da", "1", "g/mol"),
    ("kDa", "1", "kg/mol"),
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
    ("equiv equivs equivalent equivalents", "1", "eq"),
    ("vols volumes", "1", "vol"),
    ("lbmol", "453.59237", "mol"),
    ("kg kgs kilogram kilograms", "1", "kg"),
    ("g gm gms gram grams", "0.001", "kg"),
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
    ("mmbtu", "1055055.85262", "kJ"),
    ("kwh", "3600", "kJ"),
    ("w watt watts", "3.6", "kJ/h"),
    ("kw", "3600", "kJ/h"),
    ("pa paa pag pascal", "1", "Pa"),
    ("mbar mbara mbarg hpa hpaa hpag", "100", "Pa"),
    ("mpaa mpag", "1e6", "Pa"),
    ("ata atg", "98066.5", "Pa"),
    ("kpa kpaa kpag", "1000", "Pa"),
    ("bar bars bara barg", "1e5", "Pa"),
    ("atm atma atmg", "101325", "Pa"),
    ("psi psia psig", _PSI, "Pa"),
    ("torr torra torrg", "101325/760", "Pa"),
    ("mmhg mmhga mmhgg", "133.322387415", "Pa"),
    ("% percent pct", "0.01", ""),
    ("‰", "0.001", ""),
    ("ppm", "1e-6", ""),
    ("ppb", "1e-9", ""),
)
_PRESSURES = ("pa", "hpa", "kpa", "mpa", "mbar", "bar", "psi", "atm", "at", "torr", "mmhg")
# Gauge pressures count from one standard atmosphere.
OFFSETS = (
    dict.fromkeys(("c", "degc", "celsius", "centigrade"), Fraction("273.15"))
    | dict.fromkeys(("f", "degf", "fahrenheit"), Fraction("459.67") * 5 / 9)
    | {f"{word}g": Fraction(101325) for word in _PRESSURES}
)
# The symbols that pint is asked about, after the prefixes that each may take. It has a meaning for most
# short words, such as hectoseconds for "hs", so any other word must be a unit's full name.
SYMBOLS = frozenset(
    prefix + symbol
    for prefixes, symbols in (
        ("n μ u m c d h k M G", "g L l mol J W Wh Pa cal N V A Hz Ω ohm eV kat U VA Ah"),
        (
            "n μ u m c d k",
            "m M gram grams mole moles mols liter liters litre litres meter meters metre metres",
        ),
        ("m k M G", "joule joules watt watts pascal pascals calorie calories cals volt volts bar bars"),
        ("n μ u m k", "s sec secs second seconds K torr bar mHg amp amps"),
        ("n μ u m k", "S"),
        ("m c", "P poise St stokes"),
        ("k", "lb lbs gal gals gallon gallons Btu BTU Btus psi tonne tonnes gf lbf h hr hrs Whs"),
        ("M", "tonne tonnes Whs"),
        ("", "a in ins yd yds mi nmi Å μ ha oz ozs ozt floz pt qt qts tsp tbsp bu cwt u amu dt Gt"),
        ("", "hp thm toe tf ozf pdl dyn kip ksi at inHg ftHg kn mph MPH kph KPH mps fps LMH slpm slm"),
        ("", "ccs fts atms torrs mmHgs hps fm ly au ct dwt toz Gy kGy Sv Wb mH mho"),
    )
    for prefix in ("", *prefixes.split())
    for symbol in symbols.split()
)
AMBIGUOUS = {
    **dict.fromkeys(("ton", "tons", "mt"), "write t for 1000 kg, or short_ton or long_ton"),
    **dict.fromkeys(("kton", "ktons", "kiloton", "kilotons"), "write kt for 1000 t, or give short_ton"),
    **dict.fromkeys(("mton", "mtons", "megaton", "megatons"), "give it in t or kt"),
    **dict.fromkeys(("mlb", "mlbs", "mmlb", "mmlbs"), "write klb for 1000 lb, or give it in lb"),
    **dict.fromkeys(("mgal", "mgals", "mmgal"), "write kgal for 1000 gal, or give it in gal"),
    **dict.fromkeys(("gr", "grs"), "write g for grams, or grain"),
    **dict.fromkeys(("bag", "bags", "drum", "drums"), "give it in kg or L"),
    **dict.fromkeys(("quarter", "quarters"), "give it in months or days"),
    "hs": "write h for hours",
    "Nm": "write N*m for a torque, or give a gas in mol or kg",
    **dict.fromkeys(("bbl", "barrel", "barrels"), "write oil_barrel for 42 US gallons, or give litres"),
    **dict.fromkeys(("ml", "mil"), "write mL or m3"),
    "mpa": "write MPa for 10 bar, or mPa s for a viscosity",
    **dict.fromkeys(("°", "deg", "degree", "degrees"), "write °C, °F or K"),
    **dict.fromkeys(("¥", "kr", "rs"), "write the currency's three-letter code, such as JPY"),
    **dict.fromkeys(("shift", "shifts"), "give it in hours"),
    "Cal": "write cal or kcal",
    "mbtu": "write kBtu for 1000 Btu, or MMBtu for a million",
}


def _marked(words: str) -> str:
    """A pattern for one of `words` after a unit, as in "bar(g)" or "bar gauge"."""
    return rf"(?: ?\((?:{words})\.?\)|[-_ ]?(?:{words})\.?$)"


# Spellings of several words or signs, joined into one word before parsing.
PHRASES = tuple(
    (re.compile(pattern), word)
    for pattern, word in (
        (
            r"(?i)(?:° ?|\bo(?-i:(?=[CF]\b))|(?:\b|(?<=delta_))deg(?:ree)?s?[ ._]?)"
            r"(?:(c)(?:elsius|entigrade)?|(f)(?:ahrenheit)?|([kr]))\b",
            r" deg\1\2\3",
        ),
        (r"(?i)(?:[Δ∆]|\bdelta[ _]?) ?(?=deg[cf]\b|k\b)", "delta_"),
        (r"(?i)\bmm hg\b", "mmHg"),
        (r"(?i)\bkgf?/cm\^?2(?=[-_ (]*[agü])", "at"),
        (rf"(?i)\b({'|'.join(_PRESSURES)}){_marked('g|ga|gauge|gage|ü')}", r"\1g"),
        (rf"(?i)\b({'|'.join(_PRESSURES)}){_marked('a|abs|absolute')}", r"\1a"),
        (r"\bmPa ?[-·⋅.*]? ?s(?:ec)?\b", "cP"),
        (r"(?i)\bu\.?s\.? gal(?:lon)?s?\b|\bgal(?:lon)?s? ?\(us\)", "usgal"),
        (r"(?i)\b(?:uk|imp\.?|imperial) gal(?:lon)?s?\b|\bgal(?:lon)?s? ?\((?:uk|imp)\)", "impgal"),
        (r"(?i)\bmetric ton(?:ne)?s?\b", "t"),
        (r"(?i)\b(short|long) tons?\b", r"\1_ton"),
        (r"(?i)\b(lb|kg|g)[-_]mole?s?\b", r"\1mol"),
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
