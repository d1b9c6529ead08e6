"""The rules of the tree that `import-linter` cannot see."""

import ast
from collections import defaultdict

KINDS = {
    "IFS",
    "Iterated",
    "Julia",
    "LSystem",
    "NonaffineIFS",
    "PiecewiseIFS",
    "PlaneSystem",
    "Tree",
}


def nodes_by_package(root):
    nodes = defaultdict(list)
    for path in (root / "fractal_lab").rglob("*.py"):
        package = path.relative_to(root / "fractal_lab").parts[0]
        nodes[package] += ast.walk(ast.parse(path.read_text("utf-8")))
    return nodes


def private_names(nodes):
    """Those that a package defines, and those that it imports or reads as attributes."""
    defined, used = set(), set()
    for node in nodes:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            own = isinstance(node.ctx, ast.Store) and getattr(node.value, "id", "") == "self"
            (defined if own else used).add(node.attr)
        elif isinstance(node, ast.alias):
            used.add(node.name)
    return ({n for n in each if n[0] == "_" and n[-1] != "_"} for each in (defined, used))


def test_no_package_uses_anothers_private_names(root):
    names = {package: [*private_names(nodes)] for package, nodes in nodes_by_package(root).items()}
    ours = set().union(*(defined for defined, _ in names.values()))
    assert len(ours) > 100
    borrowed = {package: (used - defined) & ours for package, (defined, used) in names.items()}
    assert {package: found for package, found in borrowed.items() if found} == {}


def test_few_callers_ask_which_kind_they_hold(root):
    asked = [
        ast.unparse(node)
        for package, nodes in nodes_by_package(root).items()
        for node in nodes
        if package != "systems"
        and isinstance(node, ast.Call)
        and getattr(node.func, "id", "") == "isinstance"
        and KINDS & {getattr(part, "id", "") for part in ast.walk(node.args[1])}
    ]
    assert len(asked) <= 10, asked
