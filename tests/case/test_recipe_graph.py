"""The order and the reach of tasks in a recipe's graph."""

from batchopt.case.recipe_graph import RecipeGraph
from tests.support import study


def test_the_tasks_of_a_product_form_a_chain():
    product = study("tech-transfer").products[0]
    names, graph = tuple(task.name for task in product.tasks), product.graph
    assert graph.order == names and graph.final == names[-1]
    assert graph.feeders[names[0]] == graph.successors[names[-1]] == ()
    assert graph.feeders[names[2]] == graph.successors[names[0]] == (names[1],)
    assert graph.upstream(names[2]) == names[:2]


def test_a_task_comes_after_every_branch_that_feeds_it():
    feeders = {"dry": ("react",), "react": ("charge", "dissolve"), "charge": (), "dissolve": ("weigh",)}
    graph = RecipeGraph(feeders | {"weigh": ()}, "dry")
    assert graph.order[-2:] == ("react", "dry")
    assert graph.upstream("dissolve") == ("weigh",)
    assert set(graph.upstream("react")) == {"charge", "dissolve", "weigh"}
