"""What a case may state that sizing cannot honour."""

from collections.abc import Iterator, Sequence

from batchopt.case import limits
from batchopt.case.case import Case
from batchopt.errors import InputError, Problem
from batchopt.plant.formula_names import refuse_unknown_names
from batchopt.process.summary import RecipeSummary
from batchopt.sizing.banks import PlantFlowsheet
from batchopt.structure.suitability import standing_objections


def refuse_options(case: Case) -> None:
    """Raise InputError with every option that `size` does not handle."""
    if not case.catalogue:
        raise InputError.at("catalogue", "is missing; list the units on offer, or run optimise on this plant")
    if problems := list(dict.fromkeys([*_plant(case), *_products(case)])):
        raise InputError(problems)


def refuse_unsuitable(flowsheet: PlantFlowsheet, summaries: Sequence[RecipeSummary]) -> None:
    """Raise InputError where a catalogue entry lacks what a task needs, at any of its sizes."""
    case, largest = flowsheet.case, flowsheet.largest()
    if (count := sum(bought.number for bought in largest)) > limits.UNITS:
        message = f"allows {count} units, and the limit is {limits.UNITS}; lower max_parallel"
        raise InputError.at("catalogue", message)
    smallest = [bank.purchase(bank.entry.volume.min, 1, 1) for bank in flowsheet.banks]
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


def _plant(case: Case) -> Iterator[Problem]:
    if case.units:
        yield Problem("units", "size buys a whole plant from the catalogue; remove the existing units")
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
    if case.merge_tasks is True:
        yield Problem(
            "merge_tasks", 'size does not choose what to merge; name the groups, as in [["a", "b"]]'
        )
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
        if product.graph.branched:
            yield Problem(place, "size needs a chain of tasks, with no branch; list units and use optimise")
        for key in ("release", "due", "max_batches"):
            if getattr(product, key) is not None:
                yield Problem(f"{place}.{key}", "size does not schedule; remove it")
        if product.batches != "full" and "batches" in product.model_fields_set:
            yield Problem(f"{place}.batches", 'size runs units full; remove it, or use "full"')
        for first, end in case.task_groups(product):
            tasks = product.tasks[first:end]
            if len({task.unit_type for task in tasks}) > 1:
                names = "+".join(task.name for task in tasks)
                yield Problem("merge_tasks", f"{names} need different types of unit; give them one type")
            if end < len(product.tasks):
                rule = case.storage.after(product.name, tasks[-1].name)
                if rule.policy in ("choose", "FIS"):
                    message = f'size cannot honour "{rule.policy}"; use "UIS", "NIS" or "ZW"'
                    yield Problem("storage.policy", message)
                if rule.max_hold is not None:
                    yield Problem("storage.max_hold", 'size does not schedule; remove it, or use "ZW"')
