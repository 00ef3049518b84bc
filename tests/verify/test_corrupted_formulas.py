"""With any formula of `plant` corrupted, a design is rejected or its figures are still right."""

import importlib
import inspect
import pkgutil
import sys
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from functools import cache, cached_property, partial

import pytest

import batchopt
import batchopt.plant
from batchopt.case.design import Design, ProductDesign, Stage
from batchopt.evaluation.params import SearchParams
from batchopt.evaluation.verification import Rejected
from batchopt.numerics.deadline import Deadline
from batchopt.plant.cost import Cost
from batchopt.plant.line import StageFlow
from batchopt.plant.stage_model import Timing
from batchopt.plant.storage_points import StoragePoint
from batchopt.process.summary import Limit
from batchopt.schedule.solvers.budget import SchedulerParams
from tests.schedule.plants import line, product, task, unit
from tests.support import schedule_with, searching

# Every other function of `plant` is corrupted, and some case below must then be rejected.
NO_FORMULAS = {
    "gives no number": """
        Line.__init__ Line.sound StageModel.__init__ StageModel.formulas
        StageModel.properties_needed StageModel.on StageModel.sized
        refuse_unknown_names _problems _joins topology_of _chain network_of _trains campaigns_of _taker""",
    "reads or writes a figure that was checked": """
        Cost.__float__ Cost.__getitem__ Schedule._detail Schedule.operations Schedule.tanks Schedule.date
        Schedule.rows Schedule.to_dict Schedule.from_dict Schedule._values Schedule.__reduce__
        Schedule.__eq__ Schedule.__repr__ _as Schedule.deliveries Schedule.resources Schedule.delays
        ResourceUse.peak Schedule.finished_batches stored_lots order_batches""",
    "is only asked whether it is zero or negative": "violation lateness Schedule.overrun Timing.times",
    "passes on figures that are checked where they arise": "Line.specifications Line.limits",
    "only declares a method": """
        CampaignPolicy.interleaved CampaignPolicy.steady_horizon CampaignPolicy.hourly_rents
        CampaignPolicy.rented_hours CampaignPolicy.basis""",
    "only screens a design, whose real batches are checked": "Line.standing_limits Line.largest_amounts",
    "only ranks candidates": "scheduled_cost recipe_cost",
}


def functions():
    """The module or class, and the attribute, of each function that is written in `plant`."""
    found = {}
    for listed in pkgutil.walk_packages(batchopt.plant.__path__, "batchopt.plant."):
        module = importlib.import_module(listed.name)
        for owner in (module, *filter(inspect.isclass, vars(module).values())):
            for name, member in vars(owner).items():
                function = unwrapped(member)
                if inspect.isfunction(function) and function.__code__.co_filename == module.__file__:
                    assert found.setdefault(function.__qualname__, (owner, name)) == (owner, name)
    return found


def unwrapped(member):
    if isinstance(member, property | cached_property):
        return member.fget if isinstance(member, property) else member.func
    return inspect.unwrap(member) if callable(member) or isinstance(member, classmethod) else member


FUNCTIONS = functions()
EXEMPT = {name for names in NO_FORMULAS.values() for name in names.split()}
# What returns several figures has each corrupted alone as well.
PARTS = {
    "StageModel.timing": [spec.name for spec in fields(Timing)],
    "StageModel.batch_costs": [0, 1],
    "StageModel.ratings": ["values", "bound"],
    "Line._run": ["batches", "cycles", "capacity"],
    "Line.cost": [spec.name for spec in fields(Cost) if spec.name != "lateness"],
    "product_costs": [spec.name for spec in fields(Cost)],
}
CORRUPTIONS = [
    (name, part) for name in FUNCTIONS if name not in EXEMPT for part in (None, *PARTS.get(name, ()))
]


def scaled(value, factor, part=None):
    """`value` with its figures scaled, or only those of one field or place."""
    if isinstance(part, int):
        return tuple(item * factor if n == part else item for n, item in enumerate(value))
    if isinstance(value, float):
        return value * factor
    if isinstance(value, Cost | Timing | StageFlow | Limit | StoragePoint):
        names = [part] if part else [spec.name for spec in fields(value)]
        return replace(value, **{name: scaled(getattr(value, name), factor) for name in names})
    if isinstance(value, Mapping):
        return {key: scaled(item, factor, part) for key, item in value.items()}
    if isinstance(value, list) and value and all(type(item) is int for item in value):
        return [item * factor for item in value]  # counts; a lone integer is an index
    if isinstance(value, list | tuple | Iterator):
        items = [scaled(item, factor, part) for item in value]
        if hasattr(value, "_fields"):
            return type(value)(*items)
        return iter(items) if isinstance(value, Iterator) else type(value)(items)
    return value


def corrupt(monkeypatch, name, change):
    owner, attribute = FUNCTIONS[name]
    member = vars(owner)[attribute]
    honest = unwrapped(member)

    def wrong(*arguments, **keys):
        return change(honest(*arguments, **keys))

    if inspect.isclass(owner):
        computed = isinstance(member, property | cached_property)
        monkeypatch.setattr(owner, attribute, property(wrong) if computed else wrong)
        return
    for module in [module for key, module in sys.modules.items() if key.startswith("batchopt")]:
        if vars(module).get(attribute) is member:
            monkeypatch.setattr(module, attribute, wrong)


def formula(text):
    return {"formula": text}


def stage(tasks, units, storage=None, **keys):
    return {"tasks": tasks.split(), "units": units.split(), **keys} | (
        {"storage": storage} if storage else {}
    )


def step(name, kind, **keys):
    """A task that has every time and cost."""
    return {
        "name": name,
        "unit_type": kind,
        "time": formula("1 + batch_volume / 400"),
        "setup_time": formula("0.2 + volume / 5000"),
        "transfer_time": formula("0.1 + outlet_volume / 3000"),
        "cleaning_time": "0.4 h",
        "cleaning_cost": formula("20 + volume / 100"),
        "utility_cost": formula("batch_volume / 50"),
    } | keys


def plant(heel=None, **keys):
    """P merges two tasks in units in phase, feeds a filter, and shares a tank and its dryers with Q."""
    rated = {"min_temperature": "260 K", "max_temperature": "420 K", "min_fill": 0.05}
    charge = {"A": "300 kg", "S": "700 kg"}
    # Only scheduled costing pays for the tank of a recycle.
    back = "waste" if "costing" in keys else {"task": "mix", "share": 0.2}
    first = [
        step("mix", "vessel", model="mix", charge=charge, max_batch_volume=formula("0.7 * volume")),
        step("heat", "vessel", model="heat", temperature="350 K", heating_cost="0.001 USD/L/K"),
        step("filter", "filter", model="split", waste={"S": 0.9}, sized_by="outlet", rest_to=back),
        step("dry", "dryer", model="split", waste={"S": 1}, **({"heel": heel} if heel else {})),
    ]
    second = [
        task("blend", "vessel", 2, transfer_time=0.3, cleaning_cost="15 USD"),
        task("finish", "dryer", 3, setup_time=0.5),
    ]
    tank = {"policy": "FIS", "tanks": [{"name": "T", "volume": "2500 L", "rental": "0.1 USD/h"}]}
    liquid = {"molar_mass": "100 g/mol", "density": "1 kg/L", "price": "2 USD/kg", "disposal": "0.3 USD/kg"}
    ordered = {"name": "Q", "tasks": second} if "orders" in keys else product("Q", 2200, second)
    return batchopt.Case(
        merge_tasks=True,
        in_phase=True,
        components={"A": liquid, "S": liquid},
        units=[
            unit("V1", "vessel", 1000, 11, max_fill=0.8, **rated),
            unit("V2", "vessel", 600, 7, max_fill=0.9, **rated),
            unit("V3", "vessel", 1500, 13),
            unit("F", "filter", 900, 5),
            unit("D1", "dryer", 500, 6),
            unit("D2", "dryer", 350, 4),
        ],
        storage={
            "policy": "NIS",
            "rental_per_volume": "0.001 USD/h/L",
            "boundaries": [{"after": "filter", **tank}, {"after": "blend", **tank}],
        },
        products=[product("P", 1400, first, component="A"), ordered],
        **keys,
    )


FIRST = stage("mix heat", "V1 V2 V3", "NIS", in_phase=[["V1", "V2"]])
DESIGN = {
    "products": {
        "P": {"stages": [FIRST, stage("filter", "F", "FIS"), stage("dry", "D1 D2")]},
        "Q": {"stages": [stage("blend", "V1", "FIS"), stage("finish", "D1")]},
    }
}
CHANGEOVERS = [
    {"from": "P", "to": "Q", "time": "1 h", "cost": "30 USD"},
    {"from": "Q", "to": "P", "time": "2 h", "cost": "45 USD"},
    {"from": "P", "to": "Q", "time": "1.5 h", "cost": "70 USD", "units": ["D1"]},
]
LATE = {"name": "Q-1", "product": "Q", "amount": "2200 kg", "due": "1 h", "late_cost": "3 USD/h"}
CASES = {
    "steady": {"costing": "steady"},
    "sequential": {"changeovers": CHANGEOVERS, "heel": 0.1},
    "mixed": {"campaigns": "mixed", "changeovers": CHANGEOVERS},
    "ordered": {"campaigns": "mixed", "rental_basis": "span", "orders": [LATE]},
}
BRIEF = SchedulerParams(
    cpsat_visits=0,
    plan_visits=0,
    thorough_work=100,
    quick_work=100,
    annealing_work=(100, 100, 100),
    batching_work=10,
    rebatching_work=0,
    resized_visits=0,
    exact_work=0,
)


@pytest.fixture(autouse=True)
def _brief_searches(monkeypatch):
    schedule_with(monkeypatch, BRIEF)


def figures(result):
    return {key: value for key, value in result.to_dict().items() if key not in ("seconds", "effort")}


@cache
def honest(kind):
    """The case, a check of the design that need not simulate again, and the right figures."""
    case = plant(**CASES[kind])
    result = batchopt.evaluate(case, DESIGN)
    assert result.status == "feasible", result.reasons
    assert result.schedule
    assert [name for name, money in result.cost.to_dict().items() if not money] == ["lateness"] * (
        not case.orders
    )
    evaluator = searching(case, params=SearchParams(scheduler=BRIEF)).evaluator
    return case, partial(evaluator.verify, result.design, Deadline()), figures(result)


def test_every_exemption_names_a_function():
    assert EXEMPT | PARTS.keys() <= FUNCTIONS.keys()


@pytest.mark.parametrize("factor", [0.9, 1.1])
@pytest.mark.parametrize(("name", "part"), CORRUPTIONS)
def test_a_corrupted_formula_gives_no_wrong_figure(monkeypatch, name, part, factor):
    expected = {kind: honest(kind) for kind in CASES}
    corrupt(monkeypatch, name, lambda value: scaled(value, factor, part))
    caught = False
    for kind, (case, confirm, right) in expected.items():
        try:
            confirm()
        except Rejected as rejection:
            caught |= "failed its check" in rejection.reasons[0]
            continue
        found = figures(batchopt.evaluate(case, DESIGN))
        if kind == "steady" and found["schedule"] is None:  # it was only to be drawn, and is withheld
            assert "failed its check" in found["notes"][0]
            right = right | {"schedule": None, "notes": found["notes"]}
            for one in found, right:  # the sheets are for the batches of the schedule
                one["tables"] = {k: rows for k, rows in one["tables"].items() if not k.startswith("batch_s")}
        assert found == right, kind
    assert caught, f"no case shows {name}: enrich `plant`, or `scaled`, or say why it is no formula"


@pytest.mark.parametrize("factor", [0.9999, 1.0001])
def test_a_steady_campaign_may_be_neither_too_short_nor_too_long(monkeypatch, factor):
    # Two batches of 5 h, and no rent that would show a wrong time.
    case = line([5], 2000, costing="steady", units=[unit("U1", rental=0)])
    assert batchopt.evaluate(case).campaign_time == pytest.approx(10)
    corrupt(monkeypatch, "Line.campaign_time", lambda hours: hours * factor)
    result = batchopt.evaluate(case)
    assert (result.status, result.cost, result.proved) == ("infeasible", None, False)
    assert "the campaign time of P" in result.reasons[0]


@pytest.mark.parametrize("name", ["lateness", "Schedule.overrun"])
@pytest.mark.parametrize("date", ["horizon", "products.P.due"])
def test_a_missed_date_cannot_be_overlooked(monkeypatch, name, date):
    corrupt(monkeypatch, name, lambda value: scaled(value, 0.0))
    result = batchopt.evaluate(line([5], 2000).with_values({date: "9 h"}))
    assert result.status == "infeasible"
    assert "missed by 1 h" in result.reasons[0] or "takes 10 h, and the horizon is 9 h" in result.reasons[0]


def test_a_broken_rating_cannot_be_overlooked(monkeypatch):
    corrupt(monkeypatch, "violation", lambda _: 0.0)
    hot = {1: {"temperature": "400 K"}}
    case = line([5], 2000, units=[unit("U1", max_temperature="390 K")], tasks=hot)
    design = Design({"P": ProductDesign((Stage(("t1",), (("U1",),)),))})
    with pytest.raises(Rejected, match="max_temperature of U1"):
        searching(case).evaluator.verify(design, Deadline())
