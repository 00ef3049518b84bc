"""Seeded plants of one product, and a brute force for them that shares no code with the package.

The brute force times real schedules by the rules of docs/scheduling.md, so its cost is an upper bound on the
optimum. It goes through every structure on a grid of settings with a family of plans, skips what a lower
bound rules out, and then varies the best plans and their settings at random, from a fixed seed.
Arrays run over batches, then plans.

It reads only the keys that `plant` writes, in h, L, kg and USD, with one density and one molar mass.
"""

import itertools
import math
import random
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

ROUNDING = 1e-9
# The shapes of a train's batches. The last two split or pool whole batches of the train before.
EVEN, BY_VOLUME, FULL_FIRST, SMALL_FIRST, POOLED_LATE, POOLED_EARLY = SHAPES = range(6)


class Batch(NamedTuple):
    """A batch in a unit: its kg of product, and the hours at which it starts to fill and to empty."""

    unit: str
    amount: float
    filling: float
    emptying: float


@dataclass(frozen=True)
class Known:
    """A design and its schedule. `structure` and `plan` have an entry for each task."""

    cost: float
    makespan: float
    structure: list[list[str]]
    settings: dict[str, float]
    plan: list[list[Batch]]
    choices: np.ndarray  # to start another search of the plant from


def solved_plant(seed):
    """A plant's keys and its best known design, or None. Nearly half of the plants get a tight horizon."""
    keys, chance, shortest = plant(seed), random.Random(f"horizon {seed}"), None
    if chance.random() < 0.45 and (shortest := brute_force(keys | {"objective": "makespan"}, effort=0.5)):
        keys["horizon"] = f"{math.ceil(100 * shortest.makespan * chance.uniform(1.005, 1.12)) / 100} h"
    return keys, brute_force(keys, hint=shortest)


def plant(seed):
    """The keys of a case with no horizon."""
    chance = random.Random(seed)
    while True:
        count, kinds = chance.randint(2, 4), "abc"[: chance.randint(1, 3)]
        types = [chance.choice(kinds) for _ in range(count)]
        spares = [chance.choice(types) for _ in range(chance.randint(max(3, count), 7) - count)]
        units = [_unit(chance, f"U{n}", kind) for n, kind in enumerate(types + spares)]
        if len(_structures(types, types + spares)) <= 2000:
            break
    tasks = _tasks(chance, types, free=seed % 3)
    product = {"name": "P", "demand": "1 kg", "tasks": tasks}
    keys = {"units": units, "storage": _storage(chance, tasks), "products": [product]}
    if tasks[0]["model"] == "reactor":
        keys["components"] = {name: {"molar_mass": "100 g/mol", "density": "1 kg/L"} for name in "APW"}
        keys["components"]["A"]["price"] = f"{chance.choice([0.5, 2, 6])} USD/kg"
        product["component"] = "P"
    sizes = _Plant(keys).recipe(np.full((1, 2), 0.4)).sizes
    batch = min(_number(unit["volume"]) / size[0] for unit, size in zip(units, sizes, strict=False))
    batches = chance.uniform(15, 45) if chance.random() < 0.12 else chance.uniform(1, 3.5) ** 2
    product["demand"] = f"{50 * math.ceil(batch * batches / 50)} kg"
    return keys


def _unit(chance, name, kind):
    volume = chance.choice([500, 630, 800, 1000, 1600, 2000, 2500, 4000])
    rental = round(0.6 * volume**0.62 * chance.uniform(0.75, 1.25))
    unit = {"name": name, "type": kind, "volume": f"{volume} L", "rental": f"{rental} USD/h"}
    return unit | ({"min_fill": chance.choice([0.2, 0.4, 0.6])} if chance.random() < 0.35 else {})


def _tasks(chance, types, free):
    models = [_fixed_task(chance) for _ in types]
    if free or chance.random() < 0.25:
        only_split = free == 1 and chance.random() < 0.25
        models[0] = {
            "model": "reactor",
            "reactions": [{"equation": "A -> P", "k": f"{chance.choice([0.2, 0.4, 0.8])} 1/h"}],
            "temperature": "25 degC",
            "charge": {"A": "1 kg", "W": f"{chance.randint(1, 2)} kg"},
            "time": {"min": "1 h", "max": "16 h"} if free and not only_split else f"{chance.randint(3, 8)} h",
        }
        if free == 2 or only_split:
            loss, rate = chance.choice([0.3, 0.5]), chance.choice([0.3, 0.6])
            models[chance.randrange(1, len(types))] = {
                "model": "split",
                "parameters": {"h": {"min": "1 h", "max": "9 h"}},
                "keep": {"P": {"formula": f"1 - {loss} * exp(-{rate} * h)"}},
                "time": {"formula": "h"},
            }
    extras = {
        "setup_time": ["0.5 h", "1 h"],
        "transfer_time": ["0.25 h", "0.5 h"],
        "cleaning_time": ["0.5 h", "1 h"],
        "cleaning_cost": ["50 USD", "200 USD"],
    }
    share = chance.choice([0, 0.5, 0.5, 0.8])
    return [
        {"name": f"t{n}", "unit_type": kind}
        | model
        | {key: chance.choice(values) for key, values in extras.items() if chance.random() < share}
        for n, (kind, model) in enumerate(zip(types, models, strict=True))
    ]


def _fixed_task(chance):
    time = f"{chance.choice([1, 2, 3, 4, 6, 8, 12])} h"
    if chance.random() < 0.25:
        growth = chance.choice(["batch_volume / 1000", "(batch_volume / 1000)^2"])
        time = {"formula": f"{chance.choice([0.5, 1, 2, 3])} + {chance.choice([1, 2, 4])} * {growth}"}
    return {"model": "fixed", "time": time, "size_factor": f"{chance.choice([1, 1.5, 2, 3])} L/kg"}


def _storage(chance, tasks):
    def rule():
        policy = chance.choice(["UIS", "FIS", "NIS", "ZW"])
        capacity = f"{chance.choice([300, 600, 1000, 2000])} L"
        return {"policy": policy} | ({"capacity": capacity} if policy == "FIS" else {})

    if len(tasks) == 2 or chance.random() < 0.55:
        return rule()
    return {"boundaries": [{"after": task["name"]} | rule() for task in tasks[:-1]]}


def _structures(task_types, unit_types):
    """Every way to give each task some units, as the task of each unit, or -1 for a unit left out."""
    uses = [[-1, *(n for n, needed in enumerate(task_types) if needed == kind)] for kind in unit_types]
    return [use for use in itertools.product(*uses) if len({-1, *use}) > len(task_types)]


def brute_force(keys, hint=None, effort=1.0):
    """The best design that is found for the case's objective, or None. `effort` scales the work."""
    search = _Search(_Plant(keys), effort)
    if hint:
        search.offer(hint.choices)
    search.sweep()
    search.scatter()
    search.refine()
    return search.best


def _number(text):
    return float(str(text).split()[0])


def _formula(term, **names):
    if not isinstance(term, dict):
        return _number(term)
    return eval(term["formula"].replace("^", "**"), {"exp": np.exp}, names)


class _Recipe(NamedTuple):
    """The recipe at each of several settings. The lists have an entry for each task."""

    settings: dict[str, np.ndarray]
    materials: np.ndarray  # USD for the demand
    sizes: list[np.ndarray]  # L/kg in the unit
    outlets: list[np.ndarray]  # L/kg that leave it, which must reach its least fill


class _Plant:
    """A case as numbers. Each task is a stage, and a train is a run of stages with no storage in it."""

    def __init__(self, keys):
        (product,) = keys["products"]
        self.keys, self.tasks, self.demand = keys, product["tasks"], _number(product["demand"])
        self.stages = range(len(self.tasks))
        self.horizon = _number(keys.get("horizon", math.inf))
        self.by_makespan = keys.get("objective") == "makespan"
        self.setup, self.emptying, self.cleaning, self.cleaning_cost = (
            [_number(task.get(key, 0)) for task in self.tasks]
            for key in ("setup_time", "transfer_time", "cleaning_time", "cleaning_cost")
        )
        self.filling = [0.0, *self.emptying[:-1]]
        self.free = {}
        for task in self.tasks:
            for path, term in ("time", task["time"]), ("parameters.h", task.get("parameters", {}).get("h")):
                if isinstance(term, dict) and "min" in term:
                    self.free[f"{task['name']}.{path}"] = _number(term["min"]), _number(term["max"])
        self._read_storage({"policy": "UIS"} | keys.get("storage", {}))
        self._read_units(sorted(keys["units"], key=lambda unit: -_number(unit["volume"])))

    def _read_storage(self, storage):
        own = {rule["after"]: rule for rule in storage.get("boundaries", ())}
        rules = [storage | own.get(task["name"], {}) for task in self.tasks[:-1]]
        self.policies = [rule["policy"] for rule in rules]
        self.capacities = {n: _number(r["capacity"]) for n, r in enumerate(rules) if r["policy"] == "FIS"}
        cuts = [n + 1 for n, policy in enumerate(self.policies) if policy in ("UIS", "FIS")]
        self.trains = [range(*ends) for ends in itertools.pairwise([0, *cuts, len(self.tasks)])]

    def _read_units(self, units):
        self.names = [unit["name"] for unit in units]
        self.volume = np.array([_number(unit["volume"]) for unit in units])
        self.least_volume = self.volume * [unit.get("min_fill", 0) for unit in units]
        uses = np.array(_structures([task["unit_type"] for task in self.tasks], [u["type"] for u in units]))
        self.rent = (uses >= 0) @ np.array([_number(unit["rental"]) for unit in units])
        # The rest are by stage, then structure.
        serves = np.array([uses == stage for stage in self.stages])
        self.members = np.argsort(~serves, axis=2, kind="stable")  # the stage's own first, from the largest
        self.parallel, self.pooled = serves.sum(axis=2), serves @ self.volume
        self.mask = serves @ (1 << np.arange(len(units)))
        self.largest = (serves * self.volume).max(axis=2)
        self.least = np.where(serves, self.least_volume, np.inf).min(axis=2)

    def recipe(self, points):
        """The closed forms, at settings that are given as shares of their ranges."""
        ranges = enumerate(self.free.items())
        settings = {path: low + (high - low) * points[:, n] for n, (path, (low, high)) in ranges}
        one, first = np.ones(len(points)), self.tasks[0]
        reactant = contents = 0 * one
        if first["model"] == "reactor":
            hours = self.work(0, settings, 0.0)
            made = one - np.exp(-_number(first["reactions"][0]["k"]) * hours)
            for task in self.tasks:
                if task["model"] == "split":
                    made = made * _formula(task["keep"]["P"], h=settings[f"{task['name']}.parameters.h"])
            reactant = _number(self.keys["components"]["A"]["price"]) * _number(first["charge"]["A"]) / made
            contents = sum(map(_number, first["charge"].values())) / made
        sizes = [one * _number(t["size_factor"]) if t["model"] == "fixed" else contents for t in self.tasks]
        outlets = [one if t["model"] == "split" else s for t, s in zip(self.tasks, sizes, strict=True)]
        return _Recipe(settings, self.demand * reactant, sizes, outlets)

    def work(self, stage, settings, litres):
        """The hours of a task's own work."""
        name, time = self.tasks[stage]["name"], self.tasks[stage]["time"]
        if f"{name}.time" in settings:
            return settings[f"{name}.time"]
        return _formula(time, batch_volume=litres, h=settings.get(f"{name}.parameters.h"))

    def full_batches(self, train, structures, recipe):
        """The fewest batches that hold the demand, each in the train's largest units; and their most kg."""
        size = np.min([self.largest[s, structures] / recipe.sizes[s] for s in train], axis=0)
        return np.ceil(self.demand / size - ROUNDING), size

    def lower_bounds(self, points):
        """On the objective, by structure and point, for times that are convex in the batch."""
        recipe, structures = self.recipe(points), np.arange(len(self.rent))[:, None]
        stays = [self.filling[s] + self.work(s, recipe.settings, 0.0) for s in self.stages]
        hours, money = 0.0, recipe.materials
        for train in self.trains:
            count, size = self.full_batches(train, structures, recipe)
            most = np.maximum(10, 2 * count)
            for s in train:
                units, litres = self.parallel[s, structures], self.demand * recipe.sizes[s]
                cycle = self.setup[s] + stays[s] + self.emptying[s] + self.cleaning[s]
                turns = np.ceil(np.maximum(count / units, litres / self.pooled[s, structures]) - ROUNDING)
                growth = self.work(s, recipe.settings, litres / most) - self.work(s, recipe.settings, 0.0)
                busy = np.maximum(turns * cycle, (count * cycle + most * growth) / units)
                hours = np.maximum(hours, self.setup[0] + sum(stays) + self.emptying[-1] + busy - cycle)
                least = self.least[s, structures] / recipe.outlets[s]
                fills = (least <= size * (1 + ROUNDING)) & (count * least <= self.demand * (1 + ROUNDING))
                money = money + np.where(fills, count * self.cleaning_cost[s], np.inf)
        value = hours if self.by_makespan else money + self.rent[structures] * hours
        return np.where((hours <= self.horizon) & np.isfinite(money), value, np.inf)

    def choices(self, count):
        """Rows that each stand for a plan: here the fewest even batches, on units that take turns.

        A train reads the entries of its first stage, but for `shift` and `order`.
        """
        each = len(self.tasks)
        fields = [
            ("structure", int),
            ("point", float, 2),
            ("count", int, each),  # raised if so few batches cannot hold the demand
            ("shape", int, each),
            ("tied", bool, each),  # the same batches as the train before
            ("first", float, each),  # logarithm of a factor on the first batch
            ("last", float, each),
            ("slope", float, each),  # logarithm of the growth from the first batch to the last
            ("shift", int, each),  # which unit starts
            ("order", int, each),  # 1 and 3: turns go from small to large; 2 and 3: the largest has two
        ]
        return np.zeros(count, fields)


class _Plans:
    """The units and sizes of the batches that rows of choices stand for. The lists are by stage."""

    def __init__(self, plant, rows):
        self.plant, self.rows, self.recipe = plant, rows, plant.recipe(rows["point"])
        structures, sizes = rows["structure"], self.recipe.sizes
        self.parallel = plant.parallel[:, structures]
        full = [plant.full_batches(train, structures, self.recipe)[0] for train in plant.trains]
        most = np.maximum(10, 2 * np.array(full))
        turns = np.ceil(plant.demand * np.array(sizes) / plant.pooled[:, structures]) * self.parallel
        width = np.minimum(np.maximum(turns.max(axis=0) + 1, rows["count"].max(axis=1)), most.max(axis=0))
        self.index = np.arange(int(width.max()))[:, None]
        self.units = [self._units(stage) for stage in plant.stages]
        self.amounts, self.valid = [], np.ones(len(rows), bool)
        for train, (low, high), limit in zip(plant.trains, self._fills(), most, strict=True):
            amounts = self._amounts(train[0], low, high)
            live = amounts > 0
            self.valid &= abs(amounts.sum(axis=0) - plant.demand) <= ROUNDING * plant.demand
            fits = (amounts >= low * (1 - ROUNDING)) & (amounts <= high * (1 + ROUNDING))
            self.valid &= (fits | ~live).all(axis=0) & (live.sum(axis=0) <= limit)
            for stage in train:
                self.amounts.append(amounts)
                rows["count"][:, stage] = live.sum(axis=0)
                used = np.bitwise_or.reduce(live << self.units[stage], axis=0)
                self.valid &= used == plant.mask[stage, structures]

    def _units(self, stage):
        members, count = self.plant.members[stage], self.parallel[stage]
        units = np.repeat(members[self.rows["structure"], 0][None], len(self.index), axis=0)
        rows, count = self.rows[count > 1], count[count > 1]
        order = rows["order"][:, stage]
        turn = (self.index * (1 - 2 * (order % 2)) + rows["shift"][:, stage]) % (count + order // 2) % count
        units[:, self.parallel[stage] > 1] = members[rows["structure"], turn]
        return units

    def _fills(self):
        """The least and the most kg of each batch, by train."""
        plant, sizes, outlets, fills = self.plant, self.recipe.sizes, self.recipe.outlets, []
        for train in plant.trains:
            low = np.max([plant.least_volume[self.units[s]] / outlets[s] for s in train], axis=0)
            fills.append((low, np.min([plant.volume[self.units[s]] / sizes[s] for s in train], axis=0)))
        for n in reversed(range(1, len(fills))):
            (low, high), tied = fills[n - 1], self.rows["tied"][:, plant.trains[n][0]]
            np.maximum(low, fills[n][0], out=low, where=tied)
            np.minimum(high, fills[n][1], out=high, where=tied)
        return fills

    def _amounts(self, stage, low, high):
        rows, index, demand = self.rows, self.index, self.plant.demand
        fewest = 1 + (high.cumsum(axis=0) < demand * (1 - ROUNDING / 2)).sum(axis=0)
        count = np.minimum(np.maximum(rows["count"][:, stage], fewest), len(index))
        live, shape, each = index < count, rows["shape"][:, stage], np.arange(len(rows))
        low, high = np.maximum(low, 0.01 * demand / count) * live, high * live
        wanted = np.where(shape == EVEN, live, high)
        if stage and (pooled := shape >= POOLED_LATE).any():
            before = self.amounts[-1][:, pooled]
            wanted[:, pooled] = _regrouped(before, count[pooled], shape[pooled] == POOLED_LATE)
        spare = high.sum(axis=0) - demand
        for kind, key, batch in (SMALL_FIRST, "first", 0), (FULL_FIRST, "last", count - 1):
            rest = np.maximum(high[batch, each] - spare, low[batch, each])
            wanted[batch, each] = np.where(shape == kind, rest, wanted[batch, each])
            wanted[batch, each] *= np.exp(rows[key][:, stage])
        wanted *= np.exp(index * (rows["slope"][:, stage] / count)) * live
        amounts = np.clip(wanted * (demand / np.maximum(wanted.sum(axis=0), ROUNDING)), low, high)
        short = demand - amounts.sum(axis=0)
        room = np.where(short > 0, high - amounts, amounts - low)
        amounts += room * np.clip(short / np.maximum(room.sum(axis=0), ROUNDING), -1, 1)
        return np.where(rows["tied"][:, stage], self.amounts[-1], amounts) if stage else amounts

    def timed(self, which, cutoff=math.inf):
        """The makespan, cost and score of the plans, and when each batch starts to fill and to empty.

        A full tank holds back its feeder, which may delay all the rest, so timing is repeated until nothing
        moves. A plan that does not settle, or whose score passes `cutoff` first, scores infinity.
        """
        plant, timing = self.plant, _Timing(self, which)
        money = self.recipe.materials[which] + self.rows["count"][which] @ np.array(plant.cleaning_cost)
        rent = plant.rent[self.rows["structure"][which]]
        figures, open_ = np.full((3, len(which)), np.inf), np.arange(len(which))
        for _ in range(12):
            hours, settled = timing.run()
            cost = money[open_] + rent[open_] * hours
            # Plans that are a little late are kept, since a small change may mend them.
            score = (hours if plant.by_makespan else cost) * np.maximum(1, hours / plant.horizon) ** 6
            figures[:, open_[settled]] = np.array([hours, cost, score])[:, settled]
            again = np.flatnonzero(~settled & ~timing.deadlocked & (score < cutoff))
            if not len(again):
                break
            again = again[np.argsort(score[again], kind="stable")[:300]]
            open_ = open_[again]
            timing.keep(again)
        return *figures, timing

    def known(self, row):
        plant = self.plant
        (hours,), (cost,), _, timing = self.timed(np.array([row]))
        plan = []
        for s in plant.stages:
            columns = timing.units[s], timing.amounts[s], timing.filling[s], timing.emptying[s]
            batches = zip(*(column[:, 0].tolist() for column in columns), strict=True)
            plan.append([Batch(plant.names[unit], *rest) for unit, *rest in batches])
        structure = [sorted({batch.unit for batch in batches}) for batches in plan]
        settings = {path: float(values[row]) for path, values in self.recipe.settings.items()}
        return Known(float(cost), float(hours), structure, settings, plan, self.rows[[row]])


def _regrouped(before, count, late):
    """`count` batches, each of several whole batches of `before` or an even part of one."""
    index, given = np.arange(len(before) + 1)[:, None], np.maximum((before > 0).sum(axis=0), 1)

    def scaled(number, by, over):
        return np.minimum((number * by + np.where(late, 0, over - 1)) // over, by)

    totals = np.vstack([np.zeros(len(count)), before.cumsum(axis=0)])
    pools = np.diff(np.take_along_axis(totals, scaled(index, given, count), axis=0), axis=0)
    parts = np.diff(scaled(index, count, given), axis=0)
    source = np.minimum((index[:-1] * given + np.where(late, given - 1, 0)) // count, given - 1)
    return np.where(count <= given, pools, np.take_along_axis(before / np.maximum(parts, 1), source, axis=0))


def _reaching(totals, wanted):
    """In each column, the first of the rising `totals` that reaches each of `wanted`. All are shares."""
    columns = np.arange(totals.shape[1])
    found = np.searchsorted((totals + 4 * columns).T.ravel(), (wanted - 10 * ROUNDING + 4 * columns).T)
    return np.clip(found.T - len(totals) * columns, 0, len(totals) - 1)


def _at(values, index):
    return np.take_along_axis(values, index, axis=0)


class _Timing:
    """The earliest times of some plans. The lists and the dictionaries are by stage.

    Storage is judged at the instants at which transfers start. Those in and out take equally long, so the
    true level is a moving average of that one, and keeps within the same limits.
    """

    def __init__(self, plans, which):
        plant = self.plant = plans.plant
        recipe, widths = plans.recipe, plans.rows["count"][which].max(axis=0)
        settings = {path: values[which] for path, values in recipe.settings.items()}
        self.units, self.amounts, self.stays = {}, {}, {}
        for s in plant.stages:
            self.units[s] = plans.units[s][: widths[s]].take(which, axis=1)
            self.amounts[s] = plans.amounts[s][: widths[s]].take(which, axis=1)
            work = plant.work(s, settings, self.amounts[s] * recipe.sizes[s][which])
            self.stays[s] = np.broadcast_to(plant.filling[s] + work, self.amounts[s].shape)
        # For the storage after a stage: the last batch that each draw needs, the last draw that must make
        # room for each batch, or -1, and the hour at which there is that room.
        self.supplier, self.drawer, self.room = {}, {}, {}
        self.deadlocked = np.zeros(len(which), bool)
        for s in (train[-1] for train in plant.trains[:-1]):
            given, taken = (self.amounts[n].cumsum(axis=0) / plant.demand for n in (s, s + 1))
            self.supplier[s] = _reaching(given, taken)
            if s in plant.capacities:
                excess = given - plant.capacities[s] / (recipe.outlets[s][which] * plant.demand)
                over = (excess > 10 * ROUNDING) & (self.amounts[s] > 0)
                self.drawer[s] = np.where(over, _reaching(taken, np.maximum(excess, 0)), -1)
                self.room[s] = np.zeros(given.shape)
                self.deadlocked |= self._deadlocks(s, *plans.parallel[s : s + 2, which])

    def _deadlocks(self, s, givers, takers):
        """Where more batches would have to move in one instant than there are units."""
        batch, drawer = np.arange(len(self.drawer[s]))[:, None], self.drawer[s]
        ahead = (drawer >= 0) & (_at(self.supplier[s], np.maximum(drawer, 0)) >= batch + givers)
        behind = (drawer >= takers) & (_at(self.supplier[s], np.maximum(drawer - takers, 0)) >= batch)
        return (ahead | behind).any(axis=0)

    def keep(self, which):
        self.deadlocked = self.deadlocked[which]
        for table in self.units, self.amounts, self.stays, self.supplier, self.drawer, self.room:
            table.update({s: values.take(which, axis=1) for s, values in table.items()})

    def run(self):
        """The makespans, and whether every tank had room."""
        plant, self.filling, self.emptying = self.plant, {}, {}
        for train in plant.trains:
            self._run_train(train)
        settled = ~self.deadlocked
        for s, drawer in self.drawer.items():
            self.room[s] = _at(np.maximum.accumulate(self.filling[s + 1]), drawer) * (drawer >= 0)
            settled &= (self.emptying[s] >= self.room[s] - ROUNDING).all(axis=0)
        last = plant.stages[-1]
        return (self.emptying[last] * (self.amounts[last] > 0)).max(axis=0) + plant.emptying[last], settled

    def _run_train(self, train):
        plant, first, last = self.plant, train[0], train[-1]
        shape = self.amounts[first].shape
        stocked = np.zeros(shape)
        if first:
            stocked = _at(np.maximum.accumulate(self.emptying[first - 1]), self.supplier[first - 1])
        # Move s fills stage s, and so empties the one before.
        moves = {s: np.empty(shape) for s in range(first, last + 2)}
        slots = {s: self.units[s] * shape[1] + np.arange(shape[1]) for s in train}
        ready = {s: np.full(len(plant.names) * shape[1], plant.setup[s]) for s in train}
        turnaround = {s: plant.emptying[s] + plant.cleaning[s] + plant.setup[s] for s in train}
        no_wait = [s for s in reversed(train[:-1]) if plant.policies[s] == "ZW"]
        for batch, done in enumerate(stocked):
            for s in train:
                done = np.maximum(done, ready[s][slots[s][batch]], out=moves[s][batch]) + self.stays[s][batch]
            moves[last + 1][batch] = np.maximum(done, self.room[last][batch]) if last in self.room else done
            for s in no_wait:
                moves[s][batch] = moves[s + 1][batch] - self.stays[s][batch]
            for s in train:
                ready[s][slots[s][batch]] = moves[s + 1][batch] + turnaround[s]
        for s in train:
            self.filling[s], self.emptying[s] = moves[s], moves[s + 1]


class _Search:
    """The best design so far, and the best plan for each structure and set of batch counts."""

    def __init__(self, plant, effort):
        self.plant, self.effort, self.chance = plant, effort, np.random.default_rng(0)
        self.best, self.value, self.work = None, math.inf, 0
        self.leaders, self.scores = plant.choices(0), np.empty(0)
        sides = [(1, 1), (96, 1), (24, 10)][len(plant.free)]
        self.points = np.array(list(itertools.product(*(np.linspace(0, 1, side) ** 1.5 for side in sides))))
        # A cell is a structure at a point, and its rank is among the points of that structure.
        bounds = plant.lower_bounds(self.points)
        self.bounds, self.ranks = bounds.ravel(), bounds.argsort(kind="stable").argsort().ravel()
        self.cells = np.argsort(self.bounds * (1 + 0.01 * self.ranks), kind="stable")

    def offer(self, rows):
        plant, plans = self.plant, _Plans(self.plant, rows)
        self.work += len(rows) * len(plans.index) * len(plant.tasks)
        if not len(which := np.flatnonzero(plans.valid)):
            return
        hours, cost, score, _ = plans.timed(which, 1.1 * self.value)
        value = np.where(hours <= plant.horizon, hours if plant.by_makespan else cost, np.inf)
        if value.min() < self.value:
            self.best, self.value = plans.known(which[value.argmin()]), value.min()
        # Newcomers go first, so that the search can drift over equal scores.
        rows, scores = np.concatenate([rows[which], self.leaders]), np.concatenate([score, self.scores])
        order = np.argsort(scores, kind="stable")[: np.isfinite(scores).sum()]
        kinds = np.column_stack([rows["count"], rows["structure"]]) @ 1024 ** np.arange(len(plant.tasks) + 1)
        order = order[_ranks(kinds[order]) == 0]
        order = order[_ranks(rows["structure"][order]) < 8][:64]
        self.leaders, self.scores = rows[order], scores[order]

    def sweep(self):
        """Every structure that might win, at its best point by the bound, and at more while work allows."""
        cells, step = self.cells, 8
        while len(cells := self._hopeful(cells)):
            self.offer(self._family(cells[:step]))
            cells, step = cells[step:], 40
            if self.work > (1e6 if self.best else 4e6) * self.effort:
                cells = cells[self.ranks[cells] == 0]

    def scatter(self):
        """Irregular plans, since a small tank or a least fill can rule out all the plain ones."""
        limit = self.work + 1e6 * self.effort
        for _ in range(round(12 * self.effort)):
            if self.work > limit or not len(cells := self._hopeful(self.cells)):
                return
            rows = self._family(cells[(self.chance.random(60) ** 2 * len(cells)).astype(int)])
            self.offer(self._changed(self._changed(rows, 0.5), 0.5))

    def _hopeful(self, cells):
        # The margin is for settings between the points.
        return cells[self.bounds[cells] < self.value * (1.03 if self.plant.free else 1)]

    def _family(self, cells):
        """The plain plans of each cell: shapes by counts, tied across storage or not."""
        plant, structures, points = (
            self.plant,
            cells // len(self.points),
            self.points[cells % len(self.points)],
        )
        recipe = plant.recipe(points)
        full = np.array([plant.full_batches(t, structures, recipe)[0] for t in plant.trains for _ in t]).T
        counts = [full, full + 1, 1.4 * full + 2, np.maximum(10, 2 * full)]
        plans = [(shape, full) for shape in (FULL_FIRST, SMALL_FIRST)] + [(BY_VOLUME, n) for n in counts]
        plans += [(EVEN, full), (EVEN, full + 2)]
        if len(plant.trains) > 1:
            plans += [(POOLED_LATE, full), (POOLED_EARLY, full + 1)]
        plans = list(itertools.product(plans, range(min(2, len(plant.trains)))))
        for more in range(3) if len(plant.trains) > 1 else ():
            # Counts that are multiples of one number bring the trains back in step, which a small tank needs.
            base = full.min(axis=1, keepdims=True) + more
            plans.append(((EVEN, base * np.ceil(full / base)), False))
        family = []
        for (shape, count), tied in plans:
            rows = plant.choices(len(structures))
            rows["structure"], rows["point"], rows["count"] = structures, points, count
            rows["shape"], rows["tied"] = shape, tied
            if shape == SMALL_FIRST:
                rows["order"], rows["shift"] = 1, -1
            family.append(rows)
        return np.concatenate(family)

    def refine(self):
        """Rounds of changes to the leaders, on ever fewer of them and in ever smaller steps."""
        rounds, firsts = round(72 * self.effort), np.flatnonzero(self.ranks == 0)
        for done in np.arange(rounds if len(self.leaders) else 0) / rounds:
            near = self.leaders[self.scores <= self.scores[0] * (1.01 + 0.25 * (1 - done) ** 2)]
            stays = near["count"].max() * len(self.plant.tasks)
            picks = self.chance.random(int(np.clip(36_000 / stays, 200, 900))) ** (1.5 + 3 * done)
            rows = self._changed(near[(picks * len(near)).astype(int)], done)
            if done < 0.6 and len(cells := self._hopeful(firsts)):
                # What suits one structure may suit another.
                rows["structure"][::8] = self.chance.choice(cells, len(rows[::8])) // len(self.points)
            self.offer(rows)

    def _changed(self, rows, done):
        chance, (count, stages) = self.chance, rows["count"].shape
        together = chance.random((count, 1)) < 0.35  # the same change in every stage

        def drawn(values):
            return np.where(together, values[:, :1], values)

        def some(share):
            return drawn(chance.random((count, stages))) < share * boldness

        def steps(size, shape):
            return size * chance.normal(size=shape) * 10 ** chance.uniform(-1.5 - 2 * done, 0, (count, 1))

        boldness = chance.choice([0, 0.5, 1, 2.5], (count, 1))
        moved = (chance.random((count, 2)) < 0.5) | (boldness == 0)
        rows["point"] = np.clip(rows["point"] + moved * steps(0.2, (count, 2)), 0, 1)
        rows["count"] += some(0.2) * drawn(chance.choice([-999, -2, -1, -1, 1, 1, 2, 3, 5], (count, stages)))
        afresh = some(0.12)
        for key in "first", "last", "slope":
            rows[key] = np.clip(rows[key] * ~afresh + some(0.15) * drawn(steps(1.5, (count, stages))), -5, 5)
        for key, options, where in (
            ("shape", len(SHAPES), afresh),
            ("tied", 2, some(0.12)),
            ("shift", 12, some(0.12)),
            ("order", 4, some(0.08)),
        ):
            rows[key] = np.where(where, drawn(chance.integers(options, size=(count, stages))), rows[key])
        return rows


def _ranks(labels):
    """How many equal labels come before each one."""
    order = np.argsort(labels, kind="stable")
    ranks = np.empty(len(labels), int)
    ranks[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return ranks
