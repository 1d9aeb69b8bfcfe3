"""Imports run one way, and the manual uses only public names."""

import ast
import re
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("speedy", "pipeline")
    for path in (ROOT / package).rglob("*.py")
}
#: A finished run writes its own page.
UPWARD_CALLS = {("pipeline.experiment.runner", "pipeline.report")}


def imported(statements):
    """(module, name) for each name that the statements take from one of our modules."""
    for node in statements:
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom) and node.module in MODULES:
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield (inner if inner in MODULES else node.module), alias.name


TREES = {name: ast.parse(path.read_bytes()) for name, path in MODULES.items()}
IMPORTS = [(user, *found) for user, tree in TREES.items() for found in imported(ast.walk(tree))]


def package_of(module):
    return "speedy" if module.startswith("speedy") else ".".join(module.split(".")[:2])


def test_module_level_imports_have_no_cycle():
    needs = {user: {module for module, _ in imported(tree.body)} for user, tree in TREES.items()}
    assert len(list(TopologicalSorter(needs).static_order())) == len(MODULES)


def test_packages_have_no_cycle_even_through_imports_inside_functions():
    needs = {package_of(module): set() for module in MODULES}
    for user, module, _ in IMPORTS:
        if package_of(user) != package_of(module) and (user, module) not in UPWARD_CALLS:
            needs[package_of(user)].add(package_of(module))
    assert len(list(TopologicalSorter(needs).static_order())) == len(needs)
    assert needs["speedy"] == set()


def test_no_package_imports_the_private_names_of_another():
    crossing = [found for found in IMPORTS if package_of(found[0]) != package_of(found[1])]
    assert [(user, module, name) for user, module, name in crossing if "._" in f"{module}.{name}"] == []


def test_the_manual_imports_only_public_names():
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/python-api.md").read_text(encoding="utf-8"), re.M)
    public = {module: import_module(module).__all__ for module in re.findall(r"`(.*?)`", " ".join(rows))}
    pages = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    snippets = re.findall(r"^```python\n(.*?)^```", pages, re.M | re.S)
    used = {found for text in snippets for found in imported(ast.walk(ast.parse(text))) if found[1]}
    assert used
    assert [(module, name) for module, name in used if name not in public.get(module, ())] == []
