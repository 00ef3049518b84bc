"""The streams of a recipe's graph, and the routings that are refused."""

from itertools import pairwise

import pytest

from batchopt import Case, InputError
from tests.support import study

WATER = {"molar_mass": "18 g/mol", "density": "1 kg/L"}


def mix(name, **keys):
    return {"name": name, "model": "mix", "unit_type": "vessel", "charge": {"W": "1 kg"}, **keys}


def split(name, **keys):
    return {"name": name, "model": "split", "unit_type": "vessel", "keep": {"W": 0.5}, **keys}


def case_of(*tasks, **keys):
    return Case(
        units=[{"name": "V", "type": "vessel", "volume": "1 m3", "rental": "1 USD/h"}],
        components={"W": WATER},
        products=[{"name": "P", "component": "W", "demand": "1 t", "tasks": list(tasks)}],
        **keys,
    )


def test_tasks_form_a_chain_by_default():
    product = study("tech-transfer").products[0]
    names, graph = tuple(task.name for task in product.tasks), product.graph
    assert [(link.source, link.target) for link in graph.links] == list(pairwise(names))
    assert graph.final == names[-1] and not graph.branched
    assert graph.upstream(names[2]) == names[:2]


def test_the_product_is_the_last_outlet_that_is_not_sent_away():
    tasks = [mix("a", to={"task": "c"}), mix("b"), split("c", rest_to={"task": "e"}), mix("d")]
    graph = case_of(*tasks, split("e", to={"task": "b"}, rest_to={"sell": "1 USD/L"})).products[0].graph
    assert [(one.source, one.outlet, one.fate, one.target) for one in graph.connections] == [
        ("a", "outlet", "task", "c"),
        ("b", "outlet", "task", "c"),
        ("c", "outlet", "task", "d"),
        ("c", "rest", "task", "e"),
        ("d", "outlet", "product", ""),
        ("e", "outlet", "recycle", "b"),
        ("e", "rest", "sale", ""),
    ]
    assert graph.branched and not graph.rejoining
    assert graph.upstream("b") == ("a", "b", "c", "e")  # by way of the recycle


REJOINING = [mix("a"), split("b", to={"task": "d"}, rest_to={"task": "c"}), mix("c"), mix("d")]


@pytest.mark.parametrize(
    ("tasks", "keys", "message"),
    [
        ([mix("a", to="b"), mix("b")], {}, 'use "waste" or { task = "b" }'),
        ([mix("a", to={"task": "bb"}), mix("b")], {}, "there is no task 'bb'"),
        ([mix("a", to="waste"), mix("b")], {}, "tasks.a: is not joined to b"),
        ([mix("a"), mix("b", to="waste", heel=1)], {}, "would keep the whole batch"),
        ([mix("a", to="waste")], {}, "none is the product"),
        ([mix("a"), split("b", rest_to={"task": "c"}), mix("c")], {}, "say where that goes with `to`"),
        ([mix("a", to={"task": "b", "dose": "x"}), mix("b")], {}, 'only model = "reactor" takes doses'),
        ([mix("a"), split("b", rest_to={"task": "a"}, recycle={"W": 1})], {}, "keep one"),
        (REJOINING, {"storage": {"policy": "NIS"}}, "needs storage to wait in"),
        (REJOINING, {"merge_tasks": [["b", "c"]]}, "cannot share a unit"),
    ],
)
def test_a_routing_that_cannot_work_is_refused(tasks, keys, message):
    with pytest.raises(InputError) as refusal:
        case_of(*tasks, **keys)
    assert message in str(refusal.value)
