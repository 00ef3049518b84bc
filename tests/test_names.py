"""The package can be read by its names: a class name means one thing, and everything says what it is."""

import ast
from collections import defaultdict

from tests.support import ROOT

MODULES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text("utf-8"))
    for path in sorted((ROOT / "batchopt").rglob("*.py"))
}
CLASSES = [
    (path, node)
    for path, tree in MODULES.items()
    for node in ast.walk(tree)
    if isinstance(node, ast.ClassDef)
]


def test_at_most_four_class_names_are_used_twice_and_none_more():
    homes = defaultdict(list)
    for path, node in CLASSES:
        homes[node.name.lstrip("_")].append(path)
    assert "batchopt/case/case.py" in homes["Case"]
    shared = {name: paths for name, paths in homes.items() if len(paths) > 1}
    assert len(shared) <= 4, shared
    assert all(len(paths) == 2 for paths in shared.values()), shared


def test_every_module_and_class_has_a_docstring():
    bare = [path for path, tree in MODULES.items() if not ast.get_docstring(tree)]
    bare += [f"{path}: {node.name}" for path, node in CLASSES if not ast.get_docstring(node)]
    assert not bare
