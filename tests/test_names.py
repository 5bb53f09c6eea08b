"""A class's name leads to one place, in a search, a traceback or a conversation."""

import ast
from collections import defaultdict


def repeated_classes(*folders):
    """Return the files of each name that several classes have, whether private or not."""
    homes = defaultdict(list)
    for file in sorted(file for folder in folders for file in folder.rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(file)
    return {name: files for name, files in homes.items() if len(files) > 1}


def test_no_two_classes_share_a_name(root):
    assert repeated_classes(root / "hpvar", root / "perf") == {}


def test_an_underscore_does_not_make_another_name(tmp_path):
    (tmp_path / "a.py").write_text("class Grid: ...\nclass Row: ...")
    (tmp_path / "b.py").write_text("def f():\n    class _Grid: ...")
    assert repeated_classes(tmp_path) == {"Grid": [tmp_path / "a.py", tmp_path / "b.py"]}
