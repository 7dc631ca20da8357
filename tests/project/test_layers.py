import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_imports_run_one_way_down_the_table_in_the_architecture_page():
    table = (ROOT / "docs/architecture.md").read_text().split("## ")[1]
    layers = re.findall(r"`(\w+)`", "".join(re.findall(r"^\| `[^|]*", table, re.MULTILINE)))
    packages = {path.parent.name for path in (ROOT / "hpcrobust").glob("*/__init__.py")}
    assert packages <= set(layers)
    upward = [
        f"{path.relative_to(ROOT)} imports {imported}"
        for depth, package in enumerate(layers)
        for path in (ROOT / "hpcrobust" / package).rglob("*.py")
        for imported in re.findall(r"(?:from|import) hpcrobust\.(\w+)", path.read_text())
        if imported in layers[:depth]
    ]
    assert upward == []
