"""The folders of the checkout, and what the build makes of them. `make lint` checks the order of imports."""

import ast
import re
from pathlib import Path

import pytest
from helpers import ROOT

from hatch_build import PRIVATE, PUBLIC, installed_path, with_installed_imports

FOLDERS = sorted({path.parent for package in (PUBLIC, *PRIVATE) for path in (ROOT / package).rglob("*.py")})
MOST_LOOSE_FILES = 12


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.relative_to(ROOT).as_posix())
def test_a_folder_is_small_and_says_its_job(folder):
    assert len(list(folder.glob("*.py"))) <= MOST_LOOSE_FILES
    assert ast.get_docstring(ast.parse((folder / "__init__.py").read_bytes()))
    assert f"{folder.name}/" in (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")


def test_no_two_files_share_a_name():
    names = [path.name for folder in FOLDERS for path in folder.glob("[!_]*.py")]
    assert sorted(names) == sorted(set(names))


@pytest.mark.parametrize(
    ("flags", "readers"),
    [
        ("mismatched|minimizes|noiseless|low_rank|is_scalar", []),
        ("ansatz", ["problems.py"]),
        ("classes", ["class_families.py", "classes.py", "problems.py"]),
    ],
)
def test_the_numerics_do_not_ask_which_theory_they_solve(flags, readers):
    """One file looks the ansatz and the pattern up, and only the pattern of classes reads the classes."""
    reading = re.compile(rf"(spec|given|resolved|generic|structure)(\(\))?\.({flags})\b")
    sources = (ROOT / "numerics").rglob("*.py")
    assert sorted(path.name for path in sources if reading.search(path.read_text(encoding="utf-8"))) == readers


def test_the_build_rewrites_imports_and_nothing_else():
    source = (
        "from {0}amp.running import (\n    runs,\n)\nfrom ample import amp\nfrom replica.files import writing\n"
        'def f():\n    """from numerics import λ"""\n    from {0}numerics import progress  # from numerics too\n'
    )
    assert with_installed_imports(source.format("").encode(), "") == source.format("replica._").encode()
    assert installed_path(Path("amp/running/runs.py")) == Path("replica/_amp/running/runs.py")
    with pytest.raises(ValueError, match=r"runs\.py, line 1"):
        with_installed_imports(b"import numerics.progress", "runs.py")
