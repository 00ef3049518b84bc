"""What a case may state that sizing cannot honour."""

from collections.abc import Iterator, Sequence

from batchopt.case import limits
from batchopt.case.case import Case
from batchopt.case.catalogue import TankOffer
from batchopt.case.product import Product
from batchopt.case.storage import StorageRule
from batchopt.errors import InputError, Problem
from batchopt.plant.formula_names import refuse_unknown_names
from batchopt.process.summary import RecipeSummary
from batchopt.sizing.banks import PlantFlowsheet
from batchopt.structure.suitability import standing_objections


def refuse_options(case: Case) -> None:
    """Raise InputError with every option that `size` does not handle."""
    if not case.catalogue:
        raise InputError.at("catalogue", "is missing; list the units on offer, or run optimise on this plant")
    if problems := list(
        dict.fromkeys(
            [*_plant(case), *_products(case), *(_additions(case) if case.units else _new_plant(case))]
        )
    ):
        raise InputError(problems)


def refuse_unsuitable(flowsheet: PlantFlowsheet, summaries: Sequence[RecipeSummary]) -> None:
    """Raise InputError where a catalogue entry lacks what a task needs, at any of its sizes."""
    case, largest = flowsheet.case, flowsheet.largest()
    if (count := sum(bought.number for bought in largest)) > limits.UNITS:
        message = f"allows {count} units, and the limit is {limits.UNITS}; lower max_parallel"
        raise InputError.at("catalogue", message)
    smallest = [bank.purchase(bank.entry.volume.min, 1, 1) for bank in flowsheet.banks]
    smallest += largest[len(smallest) :]
    problems = []
    for purchases in (largest, smallest):
        plant = flowsheet.plant(purchases)
        refuse_unknown_names(plant, zip(case.products, summaries, strict=True))
        for product, route in zip(case.products, flowsheet.routes, strict=True):
            for step in route:
                bought = purchases[step.bank]
                for task in product.tasks[step.first : step.last + 1]:
                    problems += [
                        Problem(
                            f"products.{product.name}.tasks.{task.name}.requires",
                            f"the catalogue's {bought.type} {reason}; offer only units that suit the task",
                        )
                        for reason in standing_objections(plant.unit_named[bought.groups[0][0]], task, set())
                    ]
    if problems:
        raise InputError(dict.fromkeys(problems))


def refuse_clashes(flowsheet: PlantFlowsheet) -> None:
    """Raise InputError for routes that cannot be one layout, and for two purchases of one name."""
    case, problems = flowsheet.case, []
    layouts = [[(s.last, s.bank, s.storage) for s in route] for route in flowsheet.routes]
    for product, layout in zip(case.products, layouts, strict=True):
        if case.one_layout and layout != layouts[0]:
            message = (
                f"{product.name} has other stages, types of unit or storage than {case.products[0].name}; "
                "state them alike, or remove this"
            )
            problems.append(Problem("one_layout", message))
    taken = {bank.name for bank in flowsheet.banks} | set(map(flowsheet.tank_name, flowsheet.tank_places))
    problems += [
        Problem(f"semi_continuous.{mover.name}", "has the name of another purchase; give it a tag of its own")
        for mover in flowsheet.movers
        if mover.name in taken
    ]
    if problems:
        raise InputError(problems)


def _plant(case: Case) -> Iterator[Problem]:
    if case.horizon is None:
        yield Problem("horizon", "is missing; size needs the time in which the demand must be met")
    if case.costing != "steady" and "costing" in case.model_fields_set:
        yield Problem("costing", 'size counts fractional batches; use "steady", then schedule the plant')
    if case.campaigns != "sequential":
        yield Problem("campaigns", 'size runs one product at a time; use "sequential"')
    if case.objective != "cost":
        yield Problem(
            "objective", "size finds the least cost; remove this, and limit the time by the horizon"
        )
    if case.share_units:
        yield Problem("share_units", "size buys units for each stage; remove this, or merge adjacent tasks")
    for key in ("changeovers", "calendar", "orders", "resources", "fixed_batches", "overruns", "stock"):
        if getattr(case, key):
            yield Problem(key, "size does not schedule; remove this, and allow for it in the horizon")
    if case.rental_basis != "campaign":
        yield Problem("rental_basis", "size buys its units, and rents none; remove this")
    types = [entry.type for entry in case.catalogue]
    for kind in (kind for kind in types if types.count(kind) > 1):
        yield Problem("catalogue", f"offers '{kind}' more than once; give each type one entry")


def _products(case: Case) -> Iterator[Problem]:
    for product in case.products:
        place = f"products.{product.name}"
        for key in ("release", "due", "max_batches"):
            if getattr(product, key) is not None:
                yield Problem(f"{place}.{key}", "size does not schedule; remove it")
        if product.batches != "full" and "batches" in product.model_fields_set:
            yield Problem(f"{place}.batches", 'size runs units full; remove it, or use "full"')


def _additions(case: Case) -> Iterator[Problem]:
    """What stands in the way of buying beside existing units."""
    for number, entry in enumerate(case.catalogue, 1):
        if not entry.volume.standard:
            message = 'beside existing units, size buys standard sizes; list them, as in ["1600 L", "2500 L"]'
            yield Problem(f"catalogue.{number}.volume", message)
        for key in ("max_in_phase", "max_out_of_phase"):
            if getattr(entry, key):
                yield Problem(
                    f"catalogue.{number}.{key}", "is for a wholly new plant; use a task's max_units"
                )
        for name in (unit.name for unit in case.units if unit.name.startswith(f"new {entry.type}")):
            yield Problem(f"units.{name}", "is named as a unit that size buys would be; rename it")
    wanted = {task.unit_type for product in case.products for task in product.tasks}
    count = len(case.units) + sum(
        len(e.volume.standard) * e.max_parallel for e in case.catalogue if e.type in wanted
    )
    if count > limits.UNITS:
        yield Problem(
            "catalogue", f"makes {count} units to choose from, and the limit is {limits.UNITS}; offer fewer"
        )


def _new_plant(case: Case) -> Iterator[Problem]:
    if case.merge_tasks is True:
        yield Problem(
            "merge_tasks", 'size does not choose what to merge; name the groups, as in [["a", "b"]]'
        )
    for number, entry in enumerate(case.catalogue, 1):
        if entry.max_in_phase and not case.in_phase:
            yield Problem(
                f"catalogue.{number}.max_in_phase", "has no effect; set in_phase = true, or remove it"
            )
    offer, places = case.storage.catalogue, 0
    for product in case.products:
        place = f"products.{product.name}"
        if product.graph.branched:
            yield Problem(place, "size needs a chain of tasks, with no branch; list units and use optimise")
        for first, end in case.task_groups(product):
            tasks = product.tasks[first:end]
            if len({task.unit_type for task in tasks}) > 1:
                names = "+".join(task.name for task in tasks)
                yield Problem("merge_tasks", f"{names} need different types of unit; give them one type")
            if end < len(product.tasks):
                rule = case.storage.after(product.name, tasks[-1].name)
                if rule.policy in ("choose", "FIS"):
                    places += 1
                    yield from _tank_place(offer, rule, product)
                if rule.max_hold is not None:
                    yield Problem("storage.max_hold", 'size does not schedule; remove it, or use "ZW"')
        yield from _semi_continuous(case, product)
    if offer and not places:
        yield Problem("storage.catalogue", 'has no effect; set policy = "choose" where a tank may go')


def _tank_place(offer: TankOffer | None, rule: StorageRule, product: Product) -> Iterator[Problem]:
    if offer is None:
        message = f'"{rule.policy}" needs tanks to buy; give storage.catalogue, or use "UIS", "NIS" or "ZW"'
        yield Problem("storage.policy", message)
        return
    for key in ("capacity", "tanks", "rental", "rental_per_volume"):
        if getattr(rule, key):
            yield Problem(
                f"storage.{key}", "size takes a tank's volume and price from storage.catalogue; remove this"
            )
    if offer.size_factor and offer.size_factor.unit != (wanted := f"L/{product.demand.unit}"):
        message = (
            f"the demand for {product.name} is {product.demand.text}, so give this in a unit like {wanted}"
        )
        yield Problem("storage.catalogue.size_factor", message)


def _semi_continuous(case: Case, product: Product) -> Iterator[Problem]:
    ends = {product.tasks[end - 1].name for _, end in case.task_groups(product)}
    served: dict[str, str] = {}
    for offer in case.semi_continuous:
        place = f"semi_continuous.{offer.name}.after"
        own = [task.name for task in product.tasks if task.name in offer.after]
        if not offer.after:
            yield Problem(place, "is empty; name the task whose outlet passes through")
        if len(own) > 1:
            yield Problem(place, f"names two tasks of {product.name}; give each transfer its own unit")
        for task in own:
            if task not in ends:
                yield Problem(
                    place, f"{task} is merged with the next task, so nothing leaves it; name another"
                )
            if served.setdefault(task, offer.name) != offer.name:
                yield Problem(place, f"{served[task]} empties {task} already; join the two in one price")
