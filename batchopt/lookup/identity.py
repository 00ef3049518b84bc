"""From what a chemist writes to one substance."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from chemicals.identifiers import check_CAS, search_chemical

from batchopt.errors import InputError, Problem, closest

# By CAS number. The database lacks most of these words, and takes some for other substances.
_WORDS = {
    "7732-18-5": "H2O",
    "67-56-1": "MeOH",
    "64-17-5": "EtOH",
    "71-23-8": "nPrOH, n-PrOH, propanol",
    "67-63-0": "IPA, iPrOH, i-PrOH, 2-PrOH",
    "71-36-3": "BuOH, nBuOH, n-BuOH, butanol",
    "75-65-0": "tBuOH, t-BuOH",
    "109-99-9": "THF",
    "96-47-9": "MeTHF, 2-MeTHF, 2MeTHF, Me-THF",
    "1634-04-4": "MTBE, TBME",
    "5614-37-9": "CPME",
    "60-29-7": "Et2O, ether",
    "108-20-3": "DIPE",
    "123-91-1": "dioxane",
    "75-09-2": "DCM, CH2Cl2",
    "67-66-3": "CHCl3",
    "107-06-2": "DCE, dichloroethane",
    "108-90-7": "PhCl, MCB",
    "141-78-6": "EtOAc, AcOEt",
    "79-20-9": "MeOAc",
    "108-21-4": "IPAc, iPrOAc, i-PrOAc",
    "123-86-4": "BuOAc, nBuOAc, n-BuOAc",
    "78-93-3": "MEK",
    "108-10-1": "MIBK",
    "75-05-8": "MeCN, ACN",
    "68-12-2": "DMF",
    "127-19-5": "DMAc",
    "872-50-4": "NMP",
    "67-68-5": "DMSO",
    "108-88-3": "PhMe",
    "108-87-2": "MCH",
    "64-19-7": "AcOH, HOAc",
    "108-24-7": "Ac2O",
    "76-05-1": "TFA",
    "121-44-8": "TEA, Et3N, NEt3",
    "7087-68-5": "DIPEA, DIEA",
    "107-21-1": "MEG",
    "1310-73-2": "NaOH",
    "1310-58-3": "KOH",
    "7647-14-5": "NaCl",
    "7647-01-0": "HCl",
    "7664-93-9": "H2SO4",
    "144-55-8": "NaHCO3",
    "584-08-7": "K2CO3",
    "124-38-9": "CO2",
    "1333-74-0": "H2",
    "7664-41-7": "NH3",
}
# Mixtures of isomers, each with the one that stands in for it.
_ISOMERS = {
    "110-54-3": "hexanes",
    "142-82-5": "heptanes",
    "109-66-0": "pentanes",
    "108-38-3": "xylene, xylenes",
}
_UNCLEAR = {
    "dme": "may be 1,2-dimethoxyethane or dimethyl ether",
    "dma": "may be dimethylacetamide or dimethylamine",
    **dict.fromkeys(
        (
            "petroleum ether",
            "pet ether",
            "ligroin",
            "benzine",
            "naphtha",
            "white spirit",
            "kerosene",
            "brine",
            "ims",
        ),
        "is a mixture",
    ),
}
_SHORT = 6  # letters; a synonym with fewer is an abbreviation, which the database often gets wrong


class Identity(NamedTuple):
    """A substance, under the name that its component takes."""

    name: str
    cas: str
    title: str
    formula: str
    molar_mass: float  # g/mol
    stands_in: bool  # for a mixture of isomers


def _by_word(table: dict[str, str]) -> dict[str, str]:
    return {word.casefold(): cas for cas, words in table.items() for word in words.split(", ")}


def identify_all(asked: Sequence[str]) -> list[Identity]:
    """Raises InputError with every name that is at fault."""
    found, problems = list[Identity](), []
    for text in asked:
        try:
            one = _identify(text)
        except ValueError as error:
            problems.append(Problem(repr(text[:60]), str(error)))
            continue
        if twin := next((other for other in found if one.cas == other.cas or one.name == other.name), None):
            problems.append(Problem(repr(text), f"repeats {twin.name}, which is {twin.title}; keep one"))
        found.append(one)
    if problems:
        raise InputError(problems)
    return found


def _identify(text: str) -> Identity:
    name, _, query = (" ".join(part.split()) for part in text.rpartition("="))
    word, words, isomers = query.replace("_", " ").casefold(), _by_word(_WORDS), _by_word(_ISOMERS)
    hint = "write its full name or its CAS number"
    if word in _UNCLEAR:
        raise ValueError(f"{_UNCLEAR[word]}; name one substance, in full or by its CAS number")
    if not word or len(text) > 200 or not (name + word).isprintable():
        raise ValueError(f"is no name; {hint}")
    cas = words.get(word) or isomers.get(word) or (word if check_CAS(word) else None)
    try:
        entry = search_chemical(cas or word)
    except (ValueError, LookupError):
        match = closest(query, ", ".join(_WORDS.values()).split(", "))
        raise ValueError(f"was not found; {f'did you mean {match}?' if match else hint}") from None
    titles = [entry.common_name, entry.iupac_name, *(entry.synonyms if len(word) >= _SHORT else ())]
    if not cas and _letters(word) not in map(_letters, filter(None, titles)):
        raise ValueError(f"is not a name that is safe to look up: it might be {entry.common_name}; {hint}")
    name = name or re.sub(r"\W+", "_", entry.common_name if cas == word else query).strip("_")
    return Identity(name, entry.CASs, entry.common_name, entry.formula, entry.MW, word in isomers)


def _letters(name: str) -> str:
    return re.sub(r"[\s-]", "", name.casefold())
