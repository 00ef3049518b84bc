"""The HDA process of Diwekar, Grossmann and Rubin (1992, section 4.2), as a flowsheet of black boxes.

Marks: [paper] is printed there, [Douglas] is from Douglas (1988) as Kocis and Grossmann's public model of the
process quotes it, and [chemicals] is from that Python package, version 1.5.2. All else is marked [assumed].
A stream is five flows in kmol/s, and money is in M$ a year.
"""

import math
from itertools import product

import casadi as ca
import numpy as np

from batchopt.decomposition import Model, solve

NAMES = "hydrogen", "methane", "benzene", "toluene", "diphenyl"
H2, CH4, BENZENE, TOLUENE, DIPHENYL = range(5)
REACTORS, DEGASSERS = ("adiabatic", "isothermal"), ("stabiliser", "second flash")

PRODUCTION, PRESSURE = 1.2, 3.45  # kmol/s, MPa [paper]
COOLEST, HOTTEST = 894.3, 977.6  # K in the reactor: 1150 and 1300 °F [paper]
FLASH_PRESSURE = 3.2  # MPa [assumed]
AMBIENT, PREHEATED = (
    311.0,
    845.0,
)  # K of the feeds, and of the mixed feed after the effluent's exchanger [assumed]
YEAR = 8500 * 3600 / 1e6  # turns $/s into M$ a year [assumed]
STEAM, WATER, FUEL, POWER = 8e-6, 0.7e-6, 4e-6, 0.04 / 3600  # $/kJ [paper; the fuel's is lost, so Douglas]
HEAT = 41_800.0  # kJ for each kmol of toluene converted, from heats of formation [chemicals]
GAS_CP = np.array([30.0, 69.8, 204.9, 252.8, 389.9])  # kJ/kmol/K at 930 K [chemicals]
LIQUID_CP, LATENT = 160.0, 32_000.0  # kJ/kmol/K and kJ/kmol, of any aromatic [assumed]
HENRY = np.array([317.0, 64.0])  # MPa, of hydrogen and methane at any temperature [assumed]
# log10(p/Pa) = a - b / (T + c) for the aromatics [chemicals]
ANTOINE = np.array([[8.98523, 9.05043, 9.1887], [1184.24, 1327.62, 1841.48], [-55.578, -55.525, -88.0]])
TRAY_EFFICIENCY = 0.5  # [assumed]
COLUMN_FEED, STABILISER_BOTTOMS = 368.0, 450.0  # K [assumed]
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


def volatilities(temperature):
    """Each component's partial pressure in MPa, for each unit of its mole fraction in the liquid."""
    return np.r_[HENRY, 10 ** (ANTOINE[0] - ANTOINE[1] / (temperature + ANTOINE[2]) - 6)]


def reactor(feed, temperature, conversion, adiabatic):
    """Furnace, plug flow, quench and cooler. Returns the outlet, its temperature, and the cost."""
    converted, capacity = conversion * feed[TOLUENE], feed @ GAS_CP
    diphenyl = converted * 0.0036 * (1 - conversion) ** -1.544 / 2  # [Douglas]
    outlet = feed + converted * np.array([-1, 1, 1, -1, 0]) + diphenyl * np.array([1, 0, -2, 0, 1])
    # The rate is k [toluene] [hydrogen]^0.5 [Douglas]. It is summed over the logarithm of the toluene left.
    span = -math.log(1 - conversion)
    extent = feed[TOLUENE] * -np.expm1(-span * (NODES + 1) / 2)
    kelvin = temperature + adiabatic * HEAT * extent / capacity
    dilution = PRESSURE * 1000 / (8.314 * kelvin * feed.sum())  # kmol/m3 for each kmol/s
    rate = 6.3e10 * np.exp(-26167 / kelvin) * dilution**1.5 * np.sqrt(np.maximum(feed[H2] - extent, 1e-6))
    volume = span / 2 * WEIGHTS @ (1 / rate)
    furnace = capacity * (temperature - PREHEATED)  # kW
    cost = (74.3 + 1.257 * volume if adiabatic else 92.875 + 1.571 * volume) / 1000  # [paper]
    cost += (6.2 + 1172 * furnace * YEAR / 1e6) / 1000  # [paper], for each 1e12 kJ a year
    # The quench is flash liquid that returns to the flash, so in the end all heat goes to cooling water.
    cost += YEAR * (FUEL * furnace + WATER * (furnace + HEAT * converted))
    return *outlet, temperature + adiabatic * HEAT * converted / capacity, cost


def flash(feed, temperature, pressure):
    """The liquid. Its share is found by Newton's method on the equation of Rachford and Rice."""
    excess, vapour, low, high = volatilities(temperature) / pressure - 1, 0.5, 0.0, 1.0
    for _ in range(60):
        terms = excess / (1 + vapour * excess)
        low, high = (vapour, high) if feed @ terms > 0 else (low, vapour)
        step = feed @ terms / (feed @ terms**2)
        if abs(step) < 1e-14:
            break
        vapour = vapour + step if low < vapour + step < high else (low + high) / 2
    return feed * (1 - vapour) / (1 + vapour * excess)


def compressor(flow):
    """The cost of the gas recycle: 80 % efficient, with a ratio of heat capacities of 1.35 [assumed]."""
    power = flow * 8.314 * AMBIENT * ((PRESSURE / FLASH_PRESSURE) ** 0.26 - 1) / 0.26 / 0.8
    return (7.155 + 0.815 * power) / 1000 + YEAR * POWER * power  # [paper]


def second_flash(feed, lost):
    """A drum at the first flash's temperature, whose pressure lets `lost` of the methane go [assumed].

    Returns the liquid and that pressure. Table III has no price for a drum.
    """
    partial = volatilities(AMBIENT)
    liquid = feed / (1 + lost / (1 - lost) * partial / partial[CH4])
    return *liquid, liquid @ partial / liquid.sum()


def stabiliser(feed, lost):
    """A column at 1 MPa that vents the hydrogen and `lost` of the methane. Returns the bottoms and the cost.

    The vent leaves its condenser saturated with benzene. It has two theoretical trays more than Fenske's
    least, and the reboiler heats the bottoms and boils as much as is vented [all assumed].
    """
    pressure = 1.0
    gas, saturated = feed[H2] + lost * feed[CH4], volatilities(AMBIENT)[BENZENE] / pressure
    vent = np.array([feed[H2], lost * feed[CH4], gas * saturated / (1 - saturated), 0, 0])
    partial = volatilities((AMBIENT + STABILISER_BOTTOMS) / 2)
    sharpness = lost / (1 - lost) * (feed[BENZENE] + 1e-9) / (vent[BENZENE] + 1e-9)
    trays = (math.log1p(sharpness) / math.log(partial[CH4] / partial[BENZENE]) + 2) / TRAY_EFFICIENCY
    # The benzene column's feed is warmed in either structure, so only the heat beyond that counts here.
    duty = (feed - vent).sum() * LIQUID_CP * (STABILISER_BOTTOMS - COLUMN_FEED) + LATENT * vent.sum()
    return *(feed - vent), (1.126 + 0.375 * trays) / 1000 + YEAR * (STEAM + WATER) * duty  # [paper]


def column(light, heavy, slips, reflux, keys, prices):
    """The cost of a column by Fenske, Underwood and Eduljee's form of Gilliland, on its two keys [assumed].

    `slips` are the logarithms of the shares of the keys that go the wrong way. `reflux` is over the least.
    """
    key, temperature = keys
    alpha = volatilities(temperature)[key] / volatilities(temperature)[key + 1]
    down, up = np.exp(slips)
    top = light * (1 - down) + heavy * up
    fewest = math.log((1 - down) * (1 - up) / (down * up)) / math.log(alpha)
    ratio = reflux * (least := (light + heavy) / light / (alpha - 1))  # that of a sharp split
    excess = 0.75 * (1 - ((ratio - least) / (ratio + 1)) ** 0.5668)
    trays = (fewest + excess) / (1 - excess) / TRAY_EFFICIENCY
    return (prices[0] + prices[1] * trays) / 1000 + YEAR * (STEAM + WATER) * LATENT * (ratio + 1) * top


def benzene_column(benzene, toluene, down, up, reflux):
    warming = YEAR * STEAM * (benzene + toluene) * LIQUID_CP * (COLUMN_FEED - AMBIENT)
    return warming + column(
        benzene, toluene, (down, up), reflux, (BENZENE, COLUMN_FEED), (16.3, 1.55)
    )  # [paper]


def toluene_column(toluene, diphenyl, down, up, reflux):
    return column(
        toluene, diphenyl, (down, up), reflux, (TOLUENE, 450.0), (3.9, 1.12)
    )  # K [assumed]; [paper]


def stream(scope, name, start, inlet=None):
    """Five variables, each from a trace to four times its start."""
    keys = [{} if inlet is None else {"inlet": flow} for flow in (NAMES if inlet is None else inlet)]
    flows = zip(NAMES, start, keys, strict=True)
    return np.array(
        [scope.continuous(f"{name}: {n}", 0, 4 * s, start=s, **key) for n, s, key in flows], object
    )


def balance(model, left, right):
    model.constrain(*(a == b for a, b in zip(left, right, strict=True)))


def add_reactors(model, feed, start):
    """Returns their outlet and cost."""
    feeds, outlet, cost, chosen = 0, 0, 0, 0
    for name in REACTORS:
        unit = model.unit(name)
        inlet = stream(unit, f"{name} inlet", start, feed)
        temperature = unit.continuous(f"{name}: inlet temperature", COOLEST, HOTTEST, start=910)
        conversion = unit.continuous(f"{name}: conversion", 0.3, 0.95, start=0.7)  # [assumed]
        made = stream(unit, f"{name} outlet", (9, 12, 1.3, 0.5, 0.02))
        hottest = unit.continuous(f"{name}: outlet temperature", COOLEST, HOTTEST, start=940)
        price = unit.continuous(f"{name}: cost", 0, 200, start=20)
        unit.constrain(inlet[TOLUENE] >= PRODUCTION / 2, inlet[H2] >= 5 * inlet[BENZENE:].sum())  # [paper]
        unit.black_box(
            lambda *x, name=name: reactor(np.array(x[:5]), *x[5:], name == "adiabatic"),
            [*inlet, temperature, conversion],
            [*made, hottest, price],
        )
        feeds, outlet, cost, chosen = feeds + inlet, outlet + made, cost + price, chosen + unit.exists
    balance(model, [*feeds, chosen], [*feed, 1])
    return outlet, cost


def add_degassers(model, feed, start):
    """Returns their liquid and cost."""
    feeds, outlet, cost, chosen = 0, 0, 0, 0
    for name, simulator in zip(DEGASSERS, (stabiliser, second_flash), strict=True):
        unit = model.unit(name)
        inlet, liquid = stream(unit, f"{name} inlet", start, feed), stream(unit, f"{name} liquid", start)
        if simulator is stabiliser:
            lost = unit.continuous(f"{name}: methane vented", 0.5, 0.999, start=0.9)  # [assumed]
            last = unit.continuous(f"{name}: cost", 0, 100, start=10)
            cost = cost + last
        else:
            lost = unit.continuous(f"{name}: methane vented", 0.001, 0.999, start=0.7)
            last = unit.continuous(f"{name}: pressure", 0.1, FLASH_PRESSURE, start=0.5)  # MPa [assumed]
        unit.constrain(inlet[BENZENE] >= PRODUCTION / 2)
        unit.black_box(lambda *x, run=simulator: run(np.array(x[:5]), x[5]), [*inlet, lost], [*liquid, last])
        feeds, outlet, chosen = feeds + inlet, outlet + liquid, chosen + unit.exists
    balance(model, [*feeds, chosen], [*feed, 1])
    return outlet, cost


def add_column(model, simulator, light, heavy, start):
    """Returns the shares of the light key that go down and of the heavy key that go up, and the cost."""
    name = simulator.__name__.replace("_", " ")
    keys = [
        model.continuous(f"{name}: {k} key", s / 20, 4 * s, start=s)
        for k, s in zip(("light", "heavy"), start, strict=True)
    ]
    # From 0.001 % to 20 % of a key may go the wrong way, at 1.1 to 2 times the least reflux [assumed].
    slips = [model.continuous(f"{name}: log {way}", -11.5, -1.6, start=-5) for way in ("down", "up")]
    reflux, cost = (
        model.continuous(f"{name}: reflux", 1.1, 2, start=1.2),
        model.continuous(f"{name}: cost", 0, 100, start=10),
    )
    balance(model, keys, [light, heavy])
    model.black_box(simulator, [*keys, *slips, reflux], [cost])
    return ca.exp(slips[0]), ca.exp(slips[1]), cost


def build(purity: float) -> Model:
    """The superstructure. Its recycles are torn, and closed by the optimiser as it goes."""
    model = Model()
    hydrogen = model.continuous("hydrogen feed", 0, 10, start=2.2)
    toluene = model.continuous("toluene feed", 0, 3, start=1.25)
    purge = model.continuous("share purged", 0.01, 0.9, start=0.1)  # [assumed]
    guess = 10, 11, 0.06, 1.75, 0.002
    mixed = stream(model, "mixed feed", guess)
    made, reacting = add_reactors(model, mixed, guess)

    guess = 0.008, 0.05, 1.2, 0.5, 0.02
    effluent, liquid = (
        stream(model, "effluent", (9, 12, 1.3, 0.5, 0.02)),
        stream(model, "flash liquid", guess),
    )
    balance(model, effluent, made)
    model.black_box(lambda *flows: flash(np.array(flows), AMBIENT, FLASH_PRESSURE), effluent, liquid)
    gas = np.array([(1 - purge) * flow for flow in effluent - liquid], object)
    recycled, compressing = (
        model.continuous("gas recycle", 0, 100, start=19),
        model.continuous("compressor: cost", 0, 50, start=5),
    )
    model.constrain(recycled == gas.sum())
    model.black_box(compressor, [recycled], [compressing])
    stable, degassing = add_degassers(model, liquid, guess)

    down, up, first = add_column(model, benzene_column, stable[BENZENE], stable[TOLUENE], (1.2, 0.5))
    benzene, heavier = stable[BENZENE] * (1 - down), stable[TOLUENE] * (1 - up)
    model.constrain(
        benzene + stable[TOLUENE] * up + stable[H2] + stable[CH4] == PRODUCTION,
        benzene >= purity * PRODUCTION,
    )
    lost, returned, second = add_column(model, toluene_column, heavier, stable[DIPHENYL], (0.5, 0.02))
    fresh = [0.95 * hydrogen, 0.05 * hydrogen, 0, toluene, 0]  # [paper]
    back = [0, 0, stable[BENZENE] * down, heavier * (1 - lost), stable[DIPHENYL] * returned]
    balance(model, mixed, [sum(flows) for flows in zip(fresh, gas, back, strict=True)])

    # Prices in $/kmol [paper]. Aromatics in the vents, and toluene in the diphenyl, earn nothing [assumed].
    burnt = effluent - gas - stable
    sales = (
        19.9 * PRODUCTION + 11.84 * stable[DIPHENYL] * (1 - returned) + 1.08 * burnt[H2] + 3.37 * burnt[CH4]
    )
    equipment = reacting + compressing + degassing + first + second
    model.maximise(YEAR * (sales - 2.5 * hydrogen - 14 * toluene) - equipment)
    return model


def listing(purity: float) -> dict[tuple[str, str], float | None]:
    """The profit of each structure, optimised alone."""
    return {
        units: solve(build(purity), start=dict.fromkeys(units, 1), max_iterations=1, ipopt=False).objective
        for units in product(REACTORS, DEGASSERS)
    }


if __name__ == "__main__":
    for purity in (0.99, 0.95):
        solution = solve(build(purity), method="hybrid-2", ipopt=False)
        units = [name for name in (*REACTORS, *DEGASSERS) if solution.values[name]]
        print(
            f"\nAt {purity:.0%}: {' and '.join(units)}, {solution.objective:.2f} M$ a year, {solution.status}"
        )
        print(solution.table.round(2).to_string())
        for units, profit in listing(purity).items():
            print(f"  {' and '.join(units):30}", "infeasible" if profit is None else f"{profit:.2f}")
