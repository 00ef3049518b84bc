"""Small work-up recipes. The data are made up, in round numbers, so that sums can be done by hand."""

import math

import batchopt
from tests.process import cases


def liquid(mass, density, **more):
    keys = {"molar_mass": f"{mass} g/mol", "density": f"{density} kg/L", "heat_capacity": "2 kJ/kg/K"}
    return keys | more


def solvent(mass, density, boils, latent):
    """Its vapour pressure is Clausius and Clapeyron's, with this boiling point and latent heat."""
    slope = 1000 * latent / 8.314462618
    curve = {"equation": "antoine", "logarithm": "ln", "pressure_unit": "atm", "temperature_unit": "K"}
    curve["coefficients"] = [slope / boils, slope, 0]
    return liquid(mass, density, vapour_pressure=curve, heat_of_vaporisation=f"{latent} kJ/mol")


def atmospheres(kelvin, boils, latent):
    return math.exp(1000 * latent / 8.314462618 * (1 / boils - 1 / kelvin))


SOLUBILITY = {"solvent": "heavy", "temperature": ["280 K", "350 K"], "value": ["20 g/kg", "400 g/kg"]}
COMPONENTS = {
    "light": solvent(80, 0.8, 330, 30),
    "heavy": solvent(50, 1.0, 360, 40),
    "P": liquid(200, 1.25, solubility=SOLUBILITY),
    "I": liquid(100, 1.0, volatility=0),
}
UNIT = {"ua": "3600 kJ/h/K", "attributes": {"area": "1 m2"}, "rental": "1 USD/h"}

STILL = {"model": "column", "method": "rayleigh", "residue": "next", "heating_medium": "400 K"}
COOL = {
    "model": "crystallise",
    "charge": {"P": "100 kg", "I": "5 kg", "heavy": "500 kg"},
    "feed_temperature": "350 K",
    "temperature": "280 K",
}
GROW = {key: value for key, value in COOL.items() if key != "temperature"} | {
    "seed": {"component": "P", "amount": "1 kg", "size": "50 µm"},
    "shape_factor": 1,
    "growth": {"k": "500 µm/h", "order": 1},
    "periods": [{"temperature": "280 K", "time": "5 h", "ramp": True}, {"time": "10 h"}],
}
FILTER = {
    "model": "filter",
    "pressure_drop": "1 bar",
    "viscosity": "1 cP",
    "cake_resistance": "1e9 m/kg",
    "porosity": 0.5,
}
DRY = {
    "model": "dry",
    "temperature": "320 K",
    "heating_medium": "360 K",
    "critical_moisture": 0.1,
    "residual": 0.01,
}


def solubility(kelvin):
    """kg of P for each kg of heavy."""
    return 0.02 * 20 ** ((1 / 280 - 1 / kelvin) / (1 / 280 - 1 / 350))


def saturated_at(ratio):
    return 1 / (1 / 280 - math.log(ratio / 0.02) / math.log(20) * (1 / 280 - 1 / 350))


def until(quantity, component=(), **mark):
    return {"quantity": quantity, "component": component, **mark}


def cut(name, ending, **more):
    return {"name": name, "until": ending, "to": "waste", **more}


def case_of(*tasks, **keys):
    return cases.case_of(
        *tasks, **{"components": COMPONENTS, "makes": "P", "unit": UNIT, "demand": "1 t"} | keys
    )


class Batch:
    """The stated batch of a recipe that is feasible."""

    def __init__(self, *tasks, **keys):
        from batchopt.process.recipe import Recipe

        self.case = case_of(*tasks, **keys)
        self.run = Recipe(self.case, self.case.products[0]).simulate([])
        self.notes = " ".join(self.run.notes)
        assert not [
            limit.describe()
            for task in self.run.summary
            for limit in task.limits
            if min(limit.slacks()) < -1e-6
        ]

    def kg(self, stream, task=-1):
        moles = list(self.run.balances.values())[task][stream]
        return {
            name: n * data.molar_mass
            for (name, data), n in zip(self.case.components.items(), moles, strict=True)
        }

    def hours(self, task=-1, formula=None):
        """In a unit with the `ua` and the `area` above."""
        summary, made = self.run.summary[task], self.run.made
        names = {name: value * made for name, value in summary.extensive.items()}
        return (formula or summary.time)({"ua": 3600.0, "area": 1.0, **summary.intensive, **names})

    def path(self, column, task="t1"):
        return self.run.trajectories[task][column]


def reasons(*tasks, **keys):
    result = batchopt.optimise(case_of(*tasks, **keys))
    assert result.status == "infeasible"
    return " ".join(result.reasons)
