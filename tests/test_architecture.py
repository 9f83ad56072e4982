import ast
from pathlib import Path

ROOT = Path(__file__).parents[1]
# As in docs/architecture.md. Each imports only from those before it.
LAYERS = [
    "tank_gym.compiling",
    "tank_gym.plant",
    "tank_gym.drawing",
    "tank_gym.scenario",
    "tank_gym.simulation",
    "tank_gym.environments",
    "tank_gym.scoring",
    "tank_gym.reports",
    "tank_gym.fitting",
    "tank_gym.cli",
    "tank_baselines",
    "tank_agents",
]


def test_imports_point_one_way():
    for place, layer in enumerate(LAYERS):
        (folder,) = (
            path for parent in ("", "baselines", "agents") if (path := ROOT / parent / layer.replace(".", "/")).is_dir()
        )
        for source in folder.rglob("*.py"):
            for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    names = [f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".") for alias in node.names]
                    assert not [name for name in names if name.startswith(tuple(LAYERS[place + 1 :]))], source
