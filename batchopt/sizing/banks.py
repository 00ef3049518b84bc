"""The banks of identical units that a new plant has, and the stages of each product that they serve."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from batchopt.case.case import Case
from batchopt.case.catalogue import CatalogueEntry, SemiContinuousOffer
from batchopt.case.design import Stage, Structure
from batchopt.case.quantities.formula import Formula
from batchopt.case.storage import STORED, Policy
from batchopt.sizing.result import Purchase


@dataclass(frozen=True)
class Bank:
    """The identical units of one catalogue entry that serve a stage, in numbers still to be chosen."""

    name: str
    entry: CatalogueEntry
    counts: tuple[tuple[int, int], ...]  # the choices of (groups out of phase, units in phase in each)

    def purchase(self, volume: float, out_of_phase: int, in_phase: int) -> Purchase:
        capital = out_of_phase * in_phase * self.entry.capital(volume)
        return Purchase(self.name, self.entry.type, out_of_phase, in_phase, float(volume), capital)


@dataclass(frozen=True)
class BankStage:
    """The tasks `first` to `last` of a product, on one bank."""

    first: int
    last: int
    bank: int
    storage: Policy | None  # "FIS" if the batch goes through the bank's tank, should there be one
    mover: int | None = None  # the semi-continuous unit that empties it


class PlantFlowsheet:
    """The banks of a new plant, and each product's route through them.

    A product's k-th stage of a type runs on the k-th bank of that type, and uses all its units. A list of
    purchases has one for each bank, then one for each semi-continuous unit, and then the tanks.
    """

    def __init__(self, case: Case) -> None:
        self.case = case
        entries = {entry.type: entry for entry in case.catalogue}
        most: dict[tuple[str, int], int] = {}
        self.movers: tuple[SemiContinuousOffer, ...] = case.semi_continuous
        self.tank_places: dict[int, bool] = {}  # by the bank before it, whether a tank must be bought
        self.routes: list[list[BankStage]] = []
        for product in case.products:
            visits: Counter[str] = Counter()
            self.routes.append([])
            for first, end in case.task_groups(product):
                tasks = product.tasks[first:end]
                kind = tasks[0].unit_type
                visits[kind] += 1
                key = kind, visits[kind]
                caps = (task.max_units for task in tasks if task.max_units)
                most[key] = min([most.get(key, entries[kind].max_parallel), *caps])
                rule = case.storage.after(product.name, tasks[-1].name)
                bank, policy = list(most).index(key), rule.choices[0] if end < len(product.tasks) else None
                if policy and rule.policy in ("choose", "FIS"):
                    self.tank_places[bank] = self.tank_places.get(bank, False) or rule.policy == "FIS"
                    policy = "FIS"
                mover = next((k for k, one in enumerate(self.movers) if tasks[-1].name in one.after), None)
                self.routes[-1].append(BankStage(first, end - 1, bank, policy, mover))
        self.banks = []
        for (kind, k), cap in most.items():
            entry = entries[kind]
            together = (entry.max_in_phase or cap) if case.in_phase else 1
            counts = tuple(
                (n, m)
                for n in range(1, min(entry.max_out_of_phase or cap, cap) + 1)
                for m in range(1, min(cap // n, together) + 1)
            )
            self.banks.append(Bank(f"{kind} ({k})" if (kind, 2) in most else kind, entry, counts))

    def trains(self, product: int) -> list[list[BankStage]]:
        """The runs of a product's stages that share one batch size, whichever tanks are bought."""
        trains: list[list[BankStage]] = [[]]
        for step in self.routes[product]:
            trains[-1].append(step)
            if step.storage in STORED:
                trains.append([])
        return trains

    def largest(self) -> list[Purchase]:
        """The most units out of phase, at the greatest sizes, with the tanks that must be bought."""
        offer = self.case.storage.catalogue
        return [
            *(bank.purchase(bank.entry.volume.max, *bank.counts[-1]) for bank in self.banks),
            *(self.mover(k, one.rate.max) for k, one in enumerate(self.movers)),
            *(self.tank(bank, offer.volume.max) for bank, must in self.tank_places.items() if must and offer),
        ]

    def mover(self, index: int, rate: float) -> Purchase:
        offer = self.movers[index]
        return Purchase(offer.name, "semi-continuous", 1, 1, 0.0, offer.capital(rate), float(rate))

    def tank(self, bank: int, volume: float) -> Purchase:
        assert self.case.storage.catalogue is not None
        capital = self.case.storage.catalogue.capital(volume)
        return Purchase(self.tank_name(bank), "tank", 1, 1, float(volume), capital)

    def tank_name(self, bank: int) -> str:
        return f"tank after {self.banks[bank].name}"

    def rate_after(self, step: BankStage, purchases: Sequence[Purchase]) -> float | None:
        """That of the semi-continuous unit that empties a stage, in L/h."""
        return None if step.mover is None else purchases[len(self.banks) + step.mover].rate

    def tank_after(self, step: BankStage, purchases: Sequence[Purchase]) -> Purchase | None:
        tanks = purchases[len(self.banks) + len(self.movers) :] if step.storage == "FIS" else ()
        return next((tank for tank in tanks if tank.name == self.tank_name(step.bank)), None)

    def structure(self, product: int, purchases: Sequence[Purchase]) -> Structure:
        names = [task.name for task in self.case.products[product].tasks]
        return tuple(
            Stage(
                tuple(names[step.first : step.last + 1]),
                purchases[step.bank].groups,
                "NIS" if step.storage == "FIS" and not self.tank_after(step, purchases) else step.storage,
            )
            for step in self.routes[product]
        )

    def plant(
        self, purchases: Sequence[Purchase], caps: Mapping[tuple[int, int], float] | None = None
    ) -> Case:
        """The case with these purchases in place of its offers. `caps` are as `batch_caps` gives them."""
        units = []
        for bank, bought in zip(self.banks, purchases, strict=False):
            keys = bank.entry.unit_keys(bought.volume) | {"rental": rental_of(self.case, bought)}
            units += [{"name": name, **keys} for group in bought.groups for name in group]
        values: dict[str, Any] = {"catalogue": None, "units": units}
        if self.case.storage.catalogue:
            values["storage"] = self._storage(purchases)
        if self.movers or caps:
            values |= {"semi_continuous": None, "products": self._products(purchases, caps or {})}
        return self.case.with_values(values)

    def _storage(self, purchases: Sequence[Purchase]) -> dict[str, Any]:
        """The rules, with each place for a tank settled."""
        stated = self.case.to_dict()["storage"]
        own = {(rule.get("product"), rule["after"]): rule for rule in stated.get("boundaries", ())}
        for rule in (stated, *own.values()):
            if rule.get("policy") in ("choose", "FIS"):
                rule["policy"] = "NIS"
        for product, route in zip(self.case.products, self.routes, strict=True):
            for step in route:
                if tank := self.tank_after(step, purchases):
                    task = product.tasks[step.last].name
                    rule = own.setdefault((product.name, task), {"product": product.name, "after": task})
                    rule |= {"policy": "FIS", "tanks": [{"name": tank.name, "volume": f"{tank.volume!r} L"}]}
        del stated["catalogue"]
        return stated | {"boundaries": list(own.values())}

    def _products(self, purchases: Sequence[Purchase], caps: Mapping[tuple[int, int], float]) -> list[Any]:
        """The recipes, with the caps, and the time in each semi-continuous unit added to its transfer."""
        stated = self.case.to_dict()["products"]
        for (index, task), volume in caps.items():
            stated[index]["tasks"][task]["max_batch_volume"] = f"{volume!r} L"
        for product, keys, route in zip(self.case.products, stated, self.routes, strict=True):
            for step in route:
                if rate := self.rate_after(step, purchases):
                    besides = product.tasks[step.last].transfer_time
                    rest = besides.text if isinstance(besides, Formula) else repr(float(besides))
                    formula = f"outlet_volume / {rate!r}" + f" + ({rest})" * bool(besides)
                    keys["tasks"][step.last]["transfer_time"] = {"formula": formula}
        return stated


def rental_of(case: Case, bought: Purchase) -> str:
    """The rent at which one of the units pays off its capital over the horizon."""
    assert case.horizon is not None
    return f"{bought.capital / bought.number / case.horizon:.9g} {case.currency}/h"
