"""Cases with orders and resources for the planner's tests."""

import random

import batchopt
from batchopt.case.design import Design, ProductDesign
from batchopt.schedule.solvers.budget import SchedulerParams
from tests.schedule.plants import random_plant, task, unit

# Every method runs, but none for long.
HASTY = SchedulerParams(
    cpsat_work=0.002,
    plan_work=0.002,
    plan_visits=20,
    thorough_work=200,
    batching_work=30,
    rebatching_work=0,
    annealing_work=(300, 300, 1500),
    planning_work=3000,
    mending_work=1500,
)


def order(name, made, tonnes=1, **keys):
    """Numbers among `keys` are hours, or money an hour."""
    stated = {key: f"{value} {'USD/h' if key.endswith('cost') else 'h'}" for key, value in keys.items()}
    return {"name": name, "product": made, "amount": f"{tonnes} t", **stated}


def one_vessel(hours, orders, rental=10, **keys):
    """A vessel R of 1 t, and a product for each of `hours`."""
    products = [{"name": name, "tasks": [task("make", "R", time)]} for name, time in hours.items()]
    stated = {
        "campaigns": "mixed",
        "units": [unit("R", rental=rental)],
        "products": products,
        "orders": orders,
    }
    return batchopt.Case(**stated | keys)


def random_order_book(seed):
    """A `random_plant` with orders, resources and a rental basis, and a design for it."""
    case, lines = random_plant(seed)
    chance, keys = random.Random(seed), case.to_dict()
    keys["rental_basis"] = chance.choice(["campaign", "campaign", "span", "use"])
    crew = {"name": "crew", "capacity": chance.choice([2, 2, 3])}
    if chance.random() < 0.4:
        crew["shifts"] = [{"days": "Mon-Sat", "start": "04:00", "end": "02:00"}]
    keys["resources"], keys["orders"] = [crew, {"name": "steam", "capacity": "1 t/h"}], []
    for product in keys["products"]:
        for step in product["tasks"]:
            during = chance.sample(["setup", "process", "transfer", "cleaning"], chance.randint(1, 4))
            steam = {"resource": "steam", "amount": f"{chance.choice([200, 450])} kg/h", "during": "process"}
            step["uses"] = [
                use for use in ({"resource": "crew", "during": during}, steam) if chance.random() < 0.5
            ]
        if chance.random() < 0.8:
            shares = [chance.randint(1, 4) for _ in range(chance.randint(1, 3))]
            tonnes = float(product.pop("demand").split()[0]) / 1000 / sum(shares)
            for number, share in enumerate(shares):
                dates = {"due": chance.randint(40, 300)} | (
                    {"release": chance.randint(0, 39)} if chance.random() < 0.3 else {}
                )
                dates |= {
                    key: chance.choice([1, 20])
                    for key in ("late_cost", "early_cost")
                    if chance.random() < 0.4
                }
                keys["orders"].append(
                    order(f"{product['name']}-{number}", product["name"], share * tonnes, **dates)
                )
    return batchopt.Case(**keys), Design({line.product.name: ProductDesign(line.structure) for line in lines})
