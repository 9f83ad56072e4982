import ast
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
FOLDERS = [ROOT / name for name in re.findall(r"^\| `(\w+/\w+)` \|", PAGE, re.M)]


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(parts[parts[0] != "tank_gym" :]).removesuffix(".__init__")


LAYERS = [module_name(folder) for folder in FOLDERS]
MODULES = {module_name(path): path for folder in FOLDERS for path in folder.rglob("*.py")}


def imported(module, at_load=False):
    """The modules of ours that a module names in its imports."""
    tree = ast.parse(MODULES[module].read_text(encoding="utf-8"))
    for node in tree.body if at_load else ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from filter(MODULES.__contains__, (name if name in MODULES else node.module for name in names))


def layer_of(module):
    return next(place for place, layer in enumerate(LAYERS) if f"{module}.".startswith(f"{layer}."))


def test_the_page_lists_every_layer():
    layers = {path.parent for path in ROOT.glob("tank_gym/*/__init__.py")}
    assert set(FOLDERS) == layers | {ROOT / "baselines/tank_baselines", ROOT / "agents/tank_agents"}


def test_a_layer_imports_only_from_those_above_it():
    assert not [
        (module, other) for module in MODULES for other in imported(module) if layer_of(other) > layer_of(module)
    ]


def test_no_imports_form_a_circle():
    graph = {module: set(imported(module, at_load=True)) - {module} for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_the_other_packages_come_in_through_doors():
    outsiders = [module for module in MODULES if not module.startswith("tank_gym")]
    inside = [(module, other) for module in outsiders for other in imported(module) if other.startswith("tank_gym")]
    assert inside and not [(module, other) for module, other in inside if other not in LAYERS]


def test_the_tests_mirror_the_layers():
    folders = {path.parent.name for path in ROOT.glob("tests/*/test_*.py")}
    assert folders <= {folder.name.removeprefix("tank_") for folder in FOLDERS}
