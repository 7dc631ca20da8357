"""Imports run one way, and a class's name says which class it is."""

import ast
import re
from collections import defaultdict
from functools import cache
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from itertools import pairwise
from pathlib import Path

import pytest

import hpcrobust

ROOT = Path(__file__).parents[2]
# From the top down: a part imports only from those after it. "*" stands for the package's own
# modules, other than those named.
LAYERS = {
    "hpcrobust": [
        *("__init__", "__main__", "cli", "plots", "report", "problems", "campaign", "summary"),
        *("analysis", "optimize", "surrogate", "cluster", "simulators", "tables", "study"),
        *("photonics", "*"),
    ],
    "hpcrobust.campaign": ["*", "results", "exchange", "controller", "worker", "store", "__init__"],
    "hpcrobust.optimize": [
        *("optimizer", "methods", "rules", "front", "engine", "answer", "acquisition", "minimax"),
        *("prediction", "problem", "options", "__init__"),
    ],
}


@cache
def modules():
    """The syntax tree of each module. That of a package is named ``package.__init__``."""
    paths = [*(ROOT / "hpcrobust").rglob("*.py")]
    names = [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths]
    return {name: ast.parse(path.read_bytes()) for name, path in zip(names, paths, strict=True)}


def names_reached(module, tree):
    """Every dotted name that a module imports, or reaches through the top-level package."""
    package, roots = module.rpartition(".")[0], set()
    nodes = list(ast.walk(tree))
    for node in nodes:
        match node:
            case ast.Import(aliases):
                yield from (alias.name for alias in aliases)
                roots |= {a.asname for a in aliases if a.name == "hpcrobust"}
            case ast.ImportFrom(source, aliases, level):
                source = resolve_name("." * level + (source or ""), package)
                yield from (f"{source}.{alias.name}" for alias in aliases)
            case ast.Call(function, [ast.Constant(str(name)), *_]):
                if ast.unparse(function).endswith(("import_module", "__import__")):
                    yield resolve_name(name, package)
    for node in nodes:
        if isinstance(node, ast.Attribute):
            root, _, rest = ast.unparse(node).partition(".")
            if root == "hpcrobust" or root in roots:
                yield f"hpcrobust.{rest}"


def imports_of(module, tree):
    """The project's modules that this one needs, in a function or for its annotations too."""
    found = set()
    for name in names_reached(module, tree):
        root, *parts = name.split(".")
        if root != "hpcrobust" or not parts:
            continue
        # The top-level package loads nothing itself, and fetches each public name from its home.
        parts[:1] = hpcrobust._HOMES.get(parts[0], parts[0]).split(".")
        paths = [".".join([root, *parts[:length]]) for length in range(1, len(parts) + 1)]
        packages = [path for path in paths if f"{path}.__init__" in modules()]
        if files := [path for path in paths if path in modules()]:
            # The packages on the way are loaded too, unless this module is within them already.
            packages = [path for path in packages if not module.startswith(f"{path}.")]
        else:
            packages[:-1] = [path for path in packages[:-1] if not module.startswith(f"{path}.")]
        found |= {*files, *(f"{path}.__init__" for path in packages)}
    return found - {module}


@cache
def links():
    """For each package, the imports between its files and folders, each with an example."""
    found = defaultdict(dict)
    for module, tree in modules().items():
        for imported in sorted(imports_of(module, tree)):
            ours, theirs = module.split("."), imported.split(".")
            fork = next(depth for depth, part in enumerate(ours) if part != theirs[depth])
            found[".".join(ours[:fork])][ours[fork], theirs[fork]] = f"{module} imports {imported}"
    return found


def circle_in(imports):
    sorter = TopologicalSorter()
    for importer, imported in imports:
        sorter.add(imported, importer)
    try:
        sorter.prepare()
    except CycleError as error:
        parts = error.args[1]
        return [imports[pair] for pair in pairwise(parts)]
    return []


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_down_the_layers(package):
    order, folder = LAYERS[package], ROOT / package.replace(".", "/")
    assert {path.parent.name for path in folder.glob("*/__init__.py")} <= set(order)

    def depth(part):
        return order.index(part if part in order else "*")

    assert links()[package]
    assert [how for (a, b), how in links()[package].items() if depth(a) > depth(b)] == []


def test_no_modules_or_folders_import_each_other_in_a_circle():
    assert [circle for imports in links().values() if (circle := circle_in(imports))] == []
    three = {("a", "b"): "ab", ("b", "c"): "bc", ("c", "a"): "ca", ("c", "d"): "cd"}
    assert sorted(circle_in(three)) == ["ab", "bc", "ca"]


@pytest.mark.parametrize(
    "code",
    [
        "import hpcrobust.campaign.api",
        "from hpcrobust.campaign import api",
        "from hpcrobust.campaign.api import run",
        "from ..campaign.api import run",
        "from .. import load",
        "from hpcrobust import run",
        "import hpcrobust\nhpcrobust.run()",
        "import hpcrobust as h\nh.campaign.api.run()",
        "def f():\n    from hpcrobust.campaign import api",
        "if TYPE_CHECKING:\n    from hpcrobust.campaign.api import run",
        "importlib.import_module('hpcrobust.campaign.api')",
    ],
)
def test_every_form_of_import_is_seen(code):
    found = imports_of("hpcrobust.study.table", ast.parse(code))
    assert found == {"hpcrobust.campaign.__init__", "hpcrobust.campaign.api"}


def test_the_architecture_page_lists_the_packages_in_their_order():
    table = (ROOT / "docs/architecture.md").read_text().split("## ")[1]
    listed = re.findall(r"`(\w+)`", "".join(re.findall(r"^\| `[^|]*", table, re.MULTILINE)))
    packages = [part for part in LAYERS["hpcrobust"] if part[0].isalpha()]
    assert listed[: len(packages)] == packages


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for module, tree in modules().items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(module)
    assert {name: places for name, places in homes.items() if len(places) > 1} == {}
