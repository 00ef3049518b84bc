"""The banks of identical units that a new plant has, and the stages of each product that they serve."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from batchopt.case.case import Case
from batchopt.case.catalogue import CatalogueEntry
from batchopt.case.design import Stage, Structure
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
    storage: Policy | None


class PlantFlowsheet:
    """The banks of a new plant, and each product's route through them.

    A product's k-th stage of a type runs on the k-th bank of that type, and uses all its units.
    """

    def __init__(self, case: Case) -> None:
        self.case = case
        entries = {entry.type: entry for entry in case.catalogue}
        most: dict[tuple[str, int], int] = {}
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
                policy = rule.choices[0] if end < len(product.tasks) else None
                self.routes[-1].append(BankStage(first, end - 1, list(most).index(key), policy))
        self.banks = [
            Bank(
                f"{kind} ({k})" if (kind, 2) in most else kind,
                entries[kind],
                tuple(
                    (n, m)
                    for n in range(1, cap + 1)
                    for m in range(1, (cap // n if case.in_phase else 1) + 1)
                ),
            )
            for (kind, k), cap in most.items()
        ]

    def trains(self, product: int) -> list[list[BankStage]]:
        """The runs of a product's stages that share one batch size."""
        trains: list[list[BankStage]] = [[]]
        for step in self.routes[product]:
            trains[-1].append(step)
            if step.storage in STORED:
                trains.append([])
        return trains

    def largest(self) -> list[Purchase]:
        """The most units out of phase, at the greatest volume."""
        return [bank.purchase(bank.entry.volume.max, *bank.counts[-1]) for bank in self.banks]

    def structure(self, product: int, purchases: Sequence[Purchase]) -> Structure:
        names = [task.name for task in self.case.products[product].tasks]
        return tuple(
            Stage(tuple(names[step.first : step.last + 1]), purchases[step.bank].groups, step.storage)
            for step in self.routes[product]
        )

    def plant(self, purchases: Sequence[Purchase]) -> Case:
        """The case with these units in place of its catalogue. Each pays its capital off over the horizon."""
        assert self.case.horizon is not None
        units = []
        for bank, bought in zip(self.banks, purchases, strict=True):
            rental = f"{bought.capital / bought.number / self.case.horizon:.9g} {self.case.currency}/h"
            keys = bank.entry.unit_keys(bought.volume) | {"rental": rental}
            units += [{"name": name, **keys} for group in bought.groups for name in group]
        return self.case.with_values({"catalogue": None, "units": units})
