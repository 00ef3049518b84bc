"""A structure at given settings, worked through in floats. Every cost that is reported comes from here."""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from batchopt.synthesis.flowsheet import Block, Flowsheet, FlowsheetCost, Pipe
from batchopt.synthesis.sequence.graph import FINISHED, Structure
from batchopt.synthesis.sequence.problem import SequenceProduct
from batchopt.synthesis.sequence.protocol import Stream, UnitDesign
from batchopt.synthesis.sequence.space import Choice, Space, key_of

Designs = dict[Hashable, UnitDesign | None]
Settings = Sequence[Mapping[str, float]]  # for each unit of a structure, the first outlet's branch first


@dataclass(frozen=True)
class StreamVisit:
    """A stream, and the unit that it enters or the product that it is."""

    stream: Stream
    product: SequenceProduct | None = None
    choice: Choice | None = None
    settings: Mapping[str, float] = field(default_factory=dict)
    made: UnitDesign | None = None


@dataclass
class Simulated:
    """A structure at given settings, with its streams and its cost."""

    structure: Structure
    settings: Settings
    visits: list[StreamVisit] = field(default_factory=list)
    cost: float = 0.0
    feasible: bool = True
    works: bool = True  # every unit could be designed, so that `cost` and `visits` are whole


def choices_in(structure: Structure) -> Iterator[Choice]:
    if structure != FINISHED:
        yield structure[0]
        for branch in structure[1:]:
            yield from choices_in(branch)


def simulate(
    space: Space, structure: Structure, settings: Settings, known: Designs | None = None
) -> Simulated:
    """A stream is finished as soon as it is a product, so a unit that treats one makes a trial infeasible.

    `known` keeps designs from call to call, as one changed setting leaves most units as they were.
    """
    known = {} if known is None else known
    trial, remaining, pending = (Simulated(structure, settings), iter(settings), [(space.feed, structure)])
    while pending:
        stream, branch = pending.pop()
        product, cost, _ = space.finish(stream)
        trial.feasible &= (branch == FINISHED) == (product is not None)
        if branch == FINISHED:
            trial.visits.append(StreamVisit(stream, product))
            trial.cost += cost if product else space.least_cost(stream, space.nearest_product(stream))
            continue
        choice, values = branch[0], next(remaining)
        if (key := (key_of(stream), choice, *values.values())) not in known:
            offered = choice.option in space.models[choice.unit].options(stream)
            known[key] = space.design(stream, choice, values) if offered else None
        if not (made := known[key]):
            trial.feasible = trial.works = False
            break
        trial.visits.append(StreamVisit(stream, None, choice, values, made))
        trial.cost += space.total(made.capital, made.operating)
        pending += reversed(list(zip(made.outlets.values(), branch[1:], strict=True)))
    trial.feasible &= math.isfinite(trial.cost)
    return trial


def flowsheet_of(space: Space, trial: Simulated, bound: float) -> Flowsheet:
    problem, visits = space.problem, iter(trial.visits)
    stated = {unit.name: unit for unit in problem.units}
    counts: Counter[str] = Counter()
    taken = {"feed"}
    blocks, pipes, sums = [Block("feed", "feed")], [], [0.0, 0.0, 0.0]

    def named(stem: str, numbered: bool) -> str:
        name = stem
        while numbered or name in taken:
            counts[stem] += 1
            name, numbered = f"{stem} {counts[stem]}", False
        taken.add(name)
        return name

    uses = Counter(v.product.name if v.product else v.choice and v.choice.unit for v in trial.visits)

    def follow(source: str, outlet: str) -> str:
        """Add what lies downstream of an outlet, and return its structure in words."""
        visit = next(visits)
        stem = visit.product.name if visit.product else visit.choice.unit if visit.choice else ""
        name = named(stem, uses[stem] > 1)
        pipes.append(_pipe(space, source, outlet, name, visit.stream))
        if visit.product:
            capital, charges = float(visit.product.capital), space.yearly_charge(visit.stream, visit.product)
            sums[0], sums[2] = sums[0] + capital, sums[2] + charges
            blocks.append(Block(name, "product", stem, cost=float(space.total(capital, charges))))
            return ""
        assert visit.made and visit.choice
        made, option, unit = visit.made, visit.choice.option, stated.get(stem)
        units = {key: setting.unit for key, setting in unit.settings().items()} if unit else {}
        values = {f"{k} ({units[k]})" if units.get(k) else k: float(x) for k, x in visit.settings.items()}
        costs = {"capital": made.capital, "operating": made.operating}
        sizes = {key: float(size) for key, size in (costs | dict(made.sizes)).items()}
        sums[0], sums[1] = sums[0] + made.capital, sums[1] + made.operating
        cost = float(space.total(made.capital, made.operating))
        blocks.append(Block(name, unit.model if unit else "own model", option, values, sizes, cost))
        onward = [f"{label}: {text}" for label in made.outlets if (text := follow(name, label))]
        if len(made.outlets) == 1:
            onward = [text.partition(": ")[2] for text in onward]
        head = option if option and len(space.models) == 1 else f"{stem} ({option})" if option else stem
        return f"{head} -> [{'; '.join(onward)}]" if len(onward) > 1 else " -> ".join([head, *onward])

    text = follow("feed", "") or "no unit"
    cost = FlowsheetCost(float(trial.cost), *map(float, sums))
    return Flowsheet(text, cost, min(bound, cost.total), tuple(blocks), tuple(pipes))


def _pipe(space: Space, source: str, outlet: str, target: str, stream: Stream) -> Pipe:
    problem, flows = space.problem, {name: float(flow) for name, flow in stream.flows.items()}
    if problem.solvent:
        parts = problem.components
        room = stream.volume - sum(flow / parts[name].density for name, flow in flows.items())
        flows[problem.solvent] = max(room, 0.0) * parts[problem.solvent].density
    state = {
        "pressure (Pa)": stream.pressure,
        "temperature (K)": stream.temperature,
        "volume (L/h)": stream.volume,
    }
    return Pipe(source, outlet, target, flows, {key: float(x) for key, x in state.items() if x is not None})
