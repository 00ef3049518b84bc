"""First lists of runs, and the random changes by which the annealer goes from one to the next."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import accumulate, groupby
from random import Random

from batchopt.schedule.amounts import batch_count
from batchopt.schedule.earlier import premature
from batchopt.schedule.problem import ScheduledProduct
from batchopt.schedule.runs import ProductRun, RunList, Staff
from batchopt.schedule.solvers.placing import Placer
from batchopt.schedule.solvers.plant_state import PlantState

Runs = list[ProductRun]
_USUAL_RUNS = 20
_AIMED = (0.03, 0.25)  # the share of moves that are aimed at a late order: as a rule, and if it is urgent


class RunMoves:
    """The neighbourhood of a list of runs. A move that does not apply gives None."""

    def __init__(self, placer: Placer, chance: Random) -> None:
        self._placer, problem = placer, placer.problem
        self.problem, self.products, self._chance = problem, problem.products, chance
        # By product and stage: what each group holds, by the name of its first unit.
        self._holds = [
            [{group.units[0]: group.greatest for group in stage.groups} for stage in product.stages]
            for product in problem.products
        ]
        self.units = list(dict.fromkeys(name for own in self._holds for stage in own for name in stage))
        self._rivals = {name: dict[str, None]() for name in self.units}
        for stage in (stage for own in self._holds for stage in own):
            for name in stage:
                self._rivals[name] |= dict.fromkeys(other for other in stage if other != name)
        self._bound = [
            problem.choose_units
            and (
                (p.shares and not problem.share_units)
                or any(s.most < len(s.units) or s.pinned for s in p.stages)
            )
            for p in problem.products
        ]
        flexible = any(product.parallel for product in problem.products)
        priced = any(o.late_cost is not None or o.early_cost for p in problem.products for o in p.orders)
        several = any(len(product.orders) > 1 for product in problem.products)
        # A long list leaves time for few moves, so those that change all of it pay most.
        reach = max(sum(len(product.orders) for product in problem.products) / _USUAL_RUNS, 1.0)
        weights: dict[Callable[[Runs], Runs | None], float] = {
            self._moved: 22,
            self._swapped: 6,
            self._split: 10,
            self._merged: 6,
            self._shifted: 16,
            self._restaffed: 28 * flexible,
            self._reassigned: 6 * flexible * reach,
            self._rerented: 4 * flexible * reach * problem.choose_units,
            self._resized: 8 * any(p.sized or p.rule == "equal" for p in problem.products),
            self._pooled: 2 * any(len(product.trains) > 1 for product in problem.products),
            self._put_off: 20 * any(o.early_cost for p in problem.products for o in p.orders),
        }
        self._moves, self._weights = list(weights), list(accumulate(weights.values()))
        self._requeuing = 0.08 * (several and (priced or any(p.staggered for p in problem.products)))
        self._layouts: dict[tuple[int, frozenset[Staff]], bool] = {}
        self._states: Sequence[PlantState] = ()

    def dispatched(self, units: Collection[str], whole: bool = False) -> RunList | None:
        """A run for each order or, if `whole`, for each product, by due date and on these units."""
        dated, queues = [], []
        for index, product in enumerate(self.products):
            if not (staff := self._staff_among(index, units)):
                return None
            count = batch_count(product.demand, self._largest(index, staff))
            size = product.demand / count if product.rule == "equal" else math.inf
            orders = product.orders
            queues.append(tuple(range(len(orders))))
            parts = [(min(o.due, product.due), o.release, o.amount) for o in orders]
            if whole or not parts or not self.problem.policy.interleaved:
                parts = [(min([product.due, *(o.due for o in orders)]), product.release, product.demand)]
            dated += [
                (due, release, index, ProductRun(index, amount, staff, size))
                for due, release, amount in parts
            ]
        runs = [run for *_, run in sorted(dated, key=lambda item: item[:3])]
        return RunList(tuple(self._unbarred(runs) if self.problem.forbidden else runs), tuple(queues))

    def _unbarred(self, runs: Runs) -> Iterator[ProductRun]:
        """The runs, each put off for as long as one is left that could not follow it on some unit."""

        def bars(one: ProductRun, other: ProductRun) -> bool:
            names = self.products[one.product].name, self.products[other.product].name
            shared = frozenset[str]().union(*one.staff) & frozenset[str]().union(*other.staff)
            return any(self.problem.forbids(unit, *names) for unit in shared)

        while runs:
            kinds = {run.product: run for run in runs}
            free = {n for n, run in kinds.items() if not any(bars(run, other) for other in kinds.values())}
            yield runs.pop(next((place for place, run in enumerate(runs) if run.product in free), 0))

    def confined(self, plan: RunList) -> RunList:
        """A plan from other units or settings, less the groups that are not to be had here."""
        runs = (
            run._replace(staff=tuple(map(frozenset.intersection, run.staff, self._holds[run.product])))
            for run in plan.runs
        )
        return plan._replace(runs=tuple(runs))

    def neighbour(self, plan: RunList, states: Sequence[PlantState], urgent: bool) -> RunList | None:
        """`states` are the plant's before each of its runs, and after the last.

        If it is `urgent` to be on time, more moves are aimed at the orders that are late.
        """
        chance, self._states = self._chance, states
        if chance.random() < self._requeuing:
            return self._requeued(plan)
        (move,) = chance.choices(self._moves, cum_weights=self._weights)
        late = [place for place, state in enumerate(states[1:]) if state.slack < 0]
        if late and chance.random() < _AIMED[urgent]:
            move = partial(self._hastened, chance.choice(late))
        runs = move(list(plan.runs))
        return RunList(tuple(runs), plan.queues) if runs and self.allows(runs) else None

    def allows(self, runs: Sequence[ProductRun]) -> bool:
        """Whether campaigns that must be whole are, and the units can be a layout."""
        if not self.problem.policy.interleaved:
            turns = [own for own, _ in groupby([self._placer.start.product, *(run.product for run in runs)])]
            if len(set(turns)) < len(turns):
                return False
        for index in (index for index, bound in enumerate(self._bound) if bound):
            key = (
                index,
                frozenset([*(run.staff for run in runs if run.product == index), self._placer.staffs[index]]),
            )
            if key not in self._layouts:
                self._layouts[key] = self._is_layout(*key)
            if not self._layouts[key]:
                return False
        return True

    def _is_layout(self, index: int, staffs: Collection[Staff]) -> bool:
        taken = set[str]()
        for stage, *own in zip(self.products[index].stages, *staffs, strict=True):
            names = frozenset[str]().union(*own)
            units = {u for g in stage.groups if g.units[0] in names for u in g.units}.union(stage.pinned)
            if len(units) > stage.most or not (self.problem.share_units or taken.isdisjoint(units)):
                return False
            taken |= units
        return True

    def _staff_among(self, index: int, units: Collection[str]) -> Staff | None:
        """Each stage's groups among `units`. Stages that may not share one take turns to pick."""
        stages, holds = self.products[index].stages, self._holds[index]
        able = [sorted((n for n in own if n in units), key=lambda n, own=own: -own[n]) for own in holds]  # type: ignore[misc]
        if not self._bound[index]:
            return tuple(map(frozenset, able)) if all(able) else None
        picked = [[g.units[0] for g in stage.groups if set(g.units) & set(stage.pinned)] for stage in stages]
        for turn in range(max(map(len, able))):
            for place in sorted(range(len(stages)), key=lambda place: len(able[place])):
                taken = picked[place] if self.problem.share_units else [n for own in picked for n in own]
                others = {name for other, own in enumerate(able) if other != place for name in own}
                free = sorted((name for name in able[place] if name not in taken), key=others.__contains__)
                if len(picked[place]) < min(turn + 1, stages[place].most):
                    picked[place] += free[:1]
        return tuple(map(frozenset, picked)) if all(picked) else None

    def _largest(self, index: int, staff: Staff) -> float:
        """The largest batch at the start of a product's line or, if its batches are equal, all along it."""
        product = self.products[index]
        stages = range(len(staff)) if product.rule == "equal" else product.trains[0]
        return min(max(self._holds[index][stage][name] for name in staff[stage]) for stage in stages)

    def _batch(self, run: ProductRun) -> float:
        return min(run.size, self._largest(run.product, run.staff), self.products[run.product].demand)

    def _block(self, runs: Runs) -> tuple[int, int]:
        """One run, or all that follow each other with its product."""
        first = self._chance.randrange(len(runs))
        last, product = first + 1, runs[first].product
        if not self.problem.policy.interleaved or self._chance.random() < 0.3:
            while first and runs[first - 1].product == product:
                first -= 1
            while last < len(runs) and runs[last].product == product:
                last += 1
        return first, last

    def _near(self, place: int, count: int) -> int:
        """Another place among `count`, more often a near one."""
        reach = self._chance.choice((1, 2, 4, 8, count))
        return min(
            max(place + self._chance.choice((-1, 1)) * self._chance.randint(1, max(reach, 1)), 0), count - 1
        )

    def _moved(self, runs: Runs) -> Runs | None:
        first, last = self._block(runs)
        block, rest = runs[first:last], runs[:first] + runs[last:]
        place = self._near(first, len(rest) + 1)
        return rest[:place] + block + rest[place:] if place != first else None

    def _swapped(self, runs: Runs) -> Runs | None:
        one = self._chance.randrange(len(runs))
        other = self._near(one, len(runs))
        runs[one], runs[other] = runs[other], runs[one]
        return runs if one != other else None

    def _amounts(self, runs: Runs, place: int) -> Iterator[float]:
        """Parts of a run at which it is worth cutting: whole batches, and the ends of orders."""
        run, batch = runs[place], self._batch(runs[place])
        count = max(math.ceil(run.amount / batch) - 1, 1)
        yield batch * self._chance.choice((1, count, self._chance.randint(1, count)))
        made = sum(other.amount for other in runs[:place] if other.product == run.product)
        cuts = (cut - made for cut in accumulate(order.amount for order in self.products[run.product].orders))
        yield from (cut for cut in cuts if 0.01 * batch < cut < run.amount - 0.01 * batch)

    def _split(self, runs: Runs) -> Runs | None:
        place = self._chance.randrange(len(runs))
        run, part = runs[place], self._chance.choice(list(self._amounts(runs, place)))
        if part > run.amount - 0.01 * self._batch(run):
            return None
        runs[place : place + 1] = run._replace(amount=part), run._replace(amount=run.amount - part)
        place += self._chance.randrange(2)
        if self._chance.random() < 0.3 or not self.problem.policy.interleaved:
            return self._restaffed(runs, place)
        runs.insert(self._near(place, len(runs)), runs.pop(place))
        return runs

    def _hastened(self, place: int, runs: Runs) -> Runs | None:
        """For a run that finishes an order late: make that order sooner, or what is before it later."""
        chance, way = self._chance, self._chance.random()
        if way < 0.2 or not place:
            return self._restaffed(runs, place)
        earlier = max(place - chance.choice((1, 1, 2, 3, 5, 8)), 0)
        source = place if way < 0.6 else earlier
        run, (whole, *cuts) = runs[source], self._amounts(runs, source)
        # The late run gives up its head, to the end of the order; the earlier one gives up its tail.
        head = (
            cuts[0]
            if cuts and chance.random() < 0.7
            else chance.choice((whole, run.amount * (source == place)))
        )
        part, rest = (
            run._replace(amount=min(head, run.amount)),
            run._replace(amount=max(run.amount - head, 0.0)),
        )
        if source == place:
            changed = [*runs[:earlier], part, *runs[earlier:place], rest, *runs[place + 1 :]]
        else:
            changed = [*runs[:earlier], part, *runs[earlier + 1 : place + 1], rest, *runs[place + 1 :]]
        moved = earlier if source == place else place + 1
        others = range(moved - 1, -1, -1) if source == place else range(moved + 1, len(changed))
        # It may as well join the next run of its product that way, and spare the changeovers.
        if (
            twin := next((n for n in others if changed[n].product == run.product), None)
        ) is not None and chance.random() < 0.5:
            changed[twin] = changed[twin]._replace(amount=changed[twin].amount + changed[moved].amount)
            del changed[moved]
        return [own for own in changed if own.amount > 0 or (own is not part and own is not rest)]

    def _pair(self, runs: Runs) -> tuple[int, int] | None:
        """A run, and the next or the last before it with its product."""
        place = self._chance.randrange(len(runs))
        others = range(place + 1, len(runs)) if self._chance.random() < 0.5 else range(place - 1, -1, -1)
        return next(((place, other) for other in others if runs[other].product == runs[place].product), None)

    def _merged(self, runs: Runs) -> Runs | None:
        if not (pair := self._pair(runs)):
            return None
        runs[pair[1]] = runs[pair[1]]._replace(amount=runs[pair[0]].amount + runs[pair[1]].amount)
        del runs[pair[0]]
        return runs

    def _shifted(self, runs: Runs) -> Runs | None:
        if not (pair := self._pair(runs)):
            return None
        giver, taker = runs[pair[0]], runs[pair[1]]
        part = self._batch(giver) * self._chance.choice((1, 1, 1, 2, 3))
        if self._chance.random() < 0.25:
            cut = self._chance.choice(list(self._amounts(runs, pair[0])))
            part = cut if pair[1] < pair[0] else giver.amount - cut
        if not 0 < part < giver.amount * 0.999:
            return None
        runs[pair[0]] = giver._replace(amount=giver.amount - part)
        runs[pair[1]] = taker._replace(amount=taker.amount + part)
        return runs

    def _change_of_staff(self, runs: Runs, place: int) -> tuple[int, str | None, str | None] | None:
        """A stage of a run, a group that leaves it, and one that joins, which is mostly a rented one."""
        chance, run = self._chance, runs[place]
        holds = self._holds[run.product]
        if not (stages := [stage for stage, own in enumerate(holds) if len(own) > 1]):
            return None
        stage = chance.choice(stages)
        names = list(holds[stage])
        if self.problem.choose_units and self.problem.policy.basis == "campaign" and chance.random() < 0.9:
            rented = self._in_use()
            names = [name for name in names if name in rented or name in run.staff[stage]]
        name, own = chance.choice(names), sorted(run.staff[stage])
        if name in own:
            return (stage, name, None) if len(own) > 1 else None
        return stage, chance.choice(own) if chance.random() < 0.5 else None, name

    def _restaffed(self, runs: Runs, place: int | None = None) -> Runs | None:
        place = self._chance.randrange(len(runs)) if place is None else place
        if not (change := self._change_of_staff(runs, place)):
            return None
        runs[place] = _with(runs[place], *change)
        return runs

    def _reassigned(self, runs: Runs) -> Runs | None:
        """The same change for every run of a product. A group that joins one stage leaves the others."""
        place = self._chance.randrange(len(runs))
        if not (change := self._change_of_staff(runs, place)):
            return None
        (stage, leaving, joining), product = change, runs[place].product
        for index, run in enumerate(runs):
            if run.product == product:
                for other, staff in enumerate(run.staff if self._bound[product] else ()):
                    if other != stage and joining in staff and not self.problem.share_units:
                        run = _with(
                            run, other, joining, leaving if leaving in self._holds[product][other] else None
                        )
                runs[index] = _with(run, stage, leaving, joining)
        return runs

    def _in_use(self) -> set[str]:
        return self._placer.rented(self._states[-1])

    def _rerented(self, runs: Runs) -> Runs | None:
        """Give up a unit, rent one more, or both."""
        chance, rented = self._chance, self._in_use()
        name = chance.choice(self.units)
        rivals = [other for other in self._rivals[name] if (other in rented) != (name in rented)]
        other = chance.choice(rivals) if rivals and chance.random() < 0.6 else None
        leaving, joining = (name, other) if name in rented else (other, name)
        return self.rerented(runs, rented, leaving, joining)

    def rerented(
        self, runs: Runs, rented: Collection[str], leaving: str | None, joining: str | None
    ) -> Runs | None:
        kept = {*rented, joining} - {leaving}
        for index, run in enumerate(runs):
            holds, staff = self._holds[run.product], [own & kept for own in run.staff]
            for stage, own in enumerate(holds):
                taken = (
                    set[str]().union(*staff)
                    if self._bound[run.product] and not self.problem.share_units
                    else ()
                )
                if (
                    joining in own
                    and joining not in taken
                    and (leaving is None or leaving in run.staff[stage])
                ):
                    staff[stage] |= {joining}
                staff[stage] = staff[stage] or frozenset(n for n in own if n in kept and n not in taken)
            if not all(staff):
                return None
            runs[index] = run._replace(staff=tuple(staff))
        return runs

    def _resized(self, runs: Runs) -> Runs | None:
        """Another count of batches in a run or, if they are equal, in all those of its product."""
        place = self._chance.randrange(len(runs))
        run, product = runs[place], self.products[runs[place].product]
        equal = product.rule == "equal"
        amount = product.demand if equal else run.amount
        if not amount:
            return None
        count = batch_count(amount, self._batch(run)) + self._chance.choice((-1, 0, 1, 1))
        if equal and self._chance.random() < 0.5:
            count = batch_count(
                amount, self._chance.choice(list(self._chance.choice(self._holds[run.product]).values()))
            )
        if not 0 < count <= product.most_batches(0):
            return None
        if equal:
            return [own._replace(size=amount / count) if own.product == run.product else own for own in runs]
        runs[place] = run._replace(
            size=math.inf if run.size < math.inf and self._chance.random() < 0.5 else amount / count
        )
        return runs

    def _pooled(self, runs: Runs) -> Runs | None:
        place = self._chance.randrange(len(runs))
        product: ScheduledProduct = self.products[runs[place].product]
        runs[place] = runs[place]._replace(pooled=not runs[place].pooled)
        return runs if len(product.trains) > 1 and product.rule == "free" else None

    def _put_off(self, runs: Runs) -> Runs | None:
        """Start a run so that its orders end on their dates, or as soon as it can."""
        place = self._chance.randrange(len(runs))
        after = self._states[place + 1]
        wait = (
            0.0
            if self._chance.random() < 0.25
            else after.began + after.slack * self._chance.choice((1, 1, 0.5))
        )
        runs[place] = runs[place]._replace(wait=max(wait, 0.0))
        return runs if math.isfinite(wait) else None

    def _requeued(self, plan: RunList) -> RunList | None:
        product = self._chance.choice(plan.runs).product
        filled = self._placer.start.products[product].filled
        if len(queue := list(plan.queues[product][filled:])) < 2:
            return None
        place = self._chance.randrange(len(queue))
        queue.insert(self._near(place, len(queue)), queue.pop(place))
        own = (*plan.queues[product][:filled], *queue)
        if earlier := self.problem.earlier:
            early = partial(
                premature, self.products[product], charged=earlier.charged[self.products[product].name]
            )
            if not early(own) <= early(plan.queues[product]):
                return None
        return RunList(plan.runs, (*plan.queues[:product], own, *plan.queues[product + 1 :]))


def _with(run: ProductRun, stage: int, leaving: str | None, joining: str | None) -> ProductRun:
    """The run with one group less or more in a stage, unless none would be left."""
    own = run.staff[stage] - {leaving} | ({joining} if joining else set())
    return run._replace(staff=(*run.staff[:stage], own, *run.staff[stage + 1 :])) if own else run
