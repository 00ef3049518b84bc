"""Values in the unit that the user wrote, such as °C or min."""

from dataclasses import dataclass

from batchopt.case.fields import Setting
from batchopt.case.quantities.numerals import split_numeral
from batchopt.case.quantities.quantity import Quantity, conversion


@dataclass(frozen=True)
class Scale:
    """A written `unit`, in which a value is (working value - offset) / size."""

    unit: str
    size: float = 1.0
    offset: float = 0.0

    @classmethod
    def of(cls, quantity: Quantity, difference: bool = False) -> "Scale":
        numeral = split_numeral(quantity.text)
        if not numeral or numeral.unit == quantity.unit:
            return cls(quantity.unit)
        size, offset = conversion(numeral.unit, (quantity.unit,), difference)[:2]
        return cls(numeral.unit, float(size), float(offset))

    @classmethod
    def of_setting(cls, setting: Setting) -> "Scale":
        return cls.of(setting.min, setting.difference)

    def written(self, working: float) -> float:
        # Twelve figures drop the dust that the conversion leaves on a round number.
        return float(f"{(float(f'{working:.15g}') - self.offset) / self.size:.12g}")

    def working(self, written: float) -> float:
        return written * self.size + self.offset
