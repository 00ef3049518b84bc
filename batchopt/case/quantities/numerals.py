"""Numbers as people type them: signs, exponents, grouped digits and either decimal mark."""

import re
from typing import NamedTuple

from batchopt.case.quantities.symbols import currency_of
from batchopt.case.reading.text import INVISIBLE

_SIGNS = INVISIBLE | str.maketrans("−–‐‑’０１２３４５６７８９．，－％", "----'0123456789.,-%")
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_TYPED = re.compile(
    r"(?P<sign>[-+]?) ?(?:(?P<money>[A-Za-z]{0,3}[$€£¥₹]|[A-Za-z]{3}) ?(?P<late_sign>[-+]?))?"
    r"(?P<digits>[0-9]{1,3}(?:[ '_][0-9]{3}(?![0-9]))+(?:[.,][0-9]+)?|[0-9]+(?:[.,][0-9]+)*\.?|[.,][0-9]+)"
    r"(?:[eE](?P<power>[-+]?[0-9]+)| ?[×x*·] ?10(?:\^|\*\*|(?=[⁰¹²³⁴-⁹⁻⁺]))(?P<ten>[-+⁻⁺]?[0-9⁰¹²³⁴-⁹]+))?"
    r" ?(?P<unit>.*)"
)
_EITHER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
# With this decimal mark, the other one may group digits in threes, or in twos as in India.
_FORMS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{other}][0-9]{{2,3}})*[{other}][0-9]{{3}})(?:[{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}


class Numeral(NamedTuple):
    """A typed quantity in its parts, before its decimal mark is known."""

    sign: str
    digits: str
    power: str
    unit: str

    @property
    def marks(self) -> str:
        """The decimal marks with which the digits make sense: both for 1250 and 1,250."""
        return "".join(mark for mark, form in _FORMS.items() if form.fullmatch(self.digits))

    @property
    def ambiguous(self) -> bool:
        """Whether the value hangs on the decimal mark."""
        return bool(_EITHER.fullmatch(self.digits))

    def number(self, mark: str) -> str:
        """The number as Python reads it, where `mark` is the decimal mark."""
        digits = self.digits.replace("," if mark == "." else ".", "").replace(",", ".")
        return self.sign + digits + (f"e{self.power}" if self.power else "")


def split_numeral(text: str) -> Numeral | None:
    """The parts of text such as "$1,250.50/day", or None where it does not start with a number."""
    match = _TYPED.fullmatch(" ".join(text.translate(_SIGNS).split()))
    if not match or (match["sign"] and match["late_sign"]):
        return None
    money, unit, digits = match["money"] or "", match["unit"], match["digits"]
    if money.isalpha() and not currency_of(money):
        return None
    if money and (repeated := currency_of(re.split("[ /]", unit)[0])) and repeated[1] == 1:
        # "$45 CAD/h" says which dollar; any other pair is left to clash.
        money = "" if currency_of(money) == repeated or (money == "$" and repeated[0][-1] == "D") else money
    digits = re.sub("[ '_]", "", digits)
    power = match["power"] or (match["ten"] or "").translate(_RAISED)
    unit = money + unit if unit.startswith("/") else f"{money} {unit}".strip()
    return Numeral((match["sign"] or match["late_sign"] or "").strip("+"), digits, power, unit)
