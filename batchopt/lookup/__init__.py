"""Physical data from the tables of `chemicals` and `thermo`, written to a file that a case includes."""

from collections.abc import Iterable
from importlib.util import find_spec

from batchopt.errors import InputError, Problem
from batchopt.lookup.listing import PropertyData

MOST = 30  # substances, whose pairs may each need a fit


def properties(names: Iterable[str], *, allow_ideal: bool = False) -> PropertyData:
    """Look substances up by name, abbreviation or CAS number. `"S=toluene"` names the component S.

    `str()` of the result says what was found, and `.save(path)` writes it for a case to include.
    Raises InputError for a name that is unknown or ambiguous, and for a pair of liquids whose mixing
    is neither tabulated nor predictable, unless `allow_ideal` leaves such pairs out.
    """
    if not (find_spec("chemicals") and find_spec("thermo")):
        hint = 'install them with: pip install "batchopt[properties]"'
        raise InputError.at("properties", f"needs the packages chemicals and thermo; {hint}")
    from batchopt.lookup.identity import identify_all
    from batchopt.lookup.pairs import pairs_of
    from batchopt.lookup.pure import pure_data

    asked = [names] if isinstance(names, str) else list(names)
    if not 0 < len(asked) <= MOST:
        raise InputError.at("properties", f"name from 1 to {MOST} substances")
    substances = tuple(map(pure_data, identify_all(asked)))
    pairs, unknown = pairs_of(substances)
    if unknown and not allow_ideal:
        hint = "leave one out, or pass --allow-ideal and add the pair yourself if the two are boiled together"
        raise InputError(Problem(" and ".join(pair), f"{why}; {hint}") for pair, why in unknown.items())
    return PropertyData(substances, tuple(pairs), unknown)
