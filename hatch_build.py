"""Builds a wheel that puts only `replica` on the path.

In a checkout the packages below it are imported by their own names, which editors and mypy can follow. Installed
under those names they would clash with a user's amp.py or numerics.py, and with other projects on PyPI. So the
wheel holds them as replica._amp and so on, with the imports rewritten to match.
"""

import ast
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PUBLIC = "replica"
PRIVATE = ("symbolic", "numerics", "amp")
_SUFFIXES = (".py", ".pyi", ".typed")


def installed_path(path: Path) -> Path:
    top, *rest = path.parts
    return Path(PUBLIC, f"_{top}", *rest) if top in PRIVATE else path


def with_installed_imports(source: bytes, name: str) -> bytes:
    """Only the imports change, and no line moves, so that a traceback still matches the checkout."""
    lines = source.splitlines(keepends=True)
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import) and any(own.name.partition(".")[0] in PRIVATE for own in node.names):
            raise ValueError(f"{name}, line {node.lineno}: write 'from ... import ...', which the wheel can follow")
        if isinstance(node, ast.ImportFrom) and not node.level and str(node.module).partition(".")[0] in PRIVATE:
            old, new = f"from {node.module} ", f"from {PUBLIC}._{node.module} "
            lines[node.lineno - 1] = lines[node.lineno - 1].replace(old.encode(), new.encode(), 1)
    return b"".join(lines)


class OnePackage(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self.staging = tempfile.TemporaryDirectory()
        if version == "editable":
            return
        root = Path(self.root)
        for path in (path for package in (PUBLIC, *PRIVATE) for path in sorted((root / package).rglob("*"))):
            if path.suffix in _SUFFIXES:
                target = installed_path(path.relative_to(root))
                staged = self.staging.name / target
                staged.parent.mkdir(parents=True, exist_ok=True)
                staged.write_bytes(with_installed_imports(path.read_bytes(), str(path)))
                build_data["force_include"][str(staged)] = target.as_posix()

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.staging.cleanup()
