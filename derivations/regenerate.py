"""Regenerate the executed notebooks, the page of corrections and the README's figure.

With --check nothing is written, and the exit code is 1 if a notebook fails or a file is stale. Pictures, and
the outputs of cells tagged `simulation`, may differ between machines and are not compared; so series of
simulations take only a few steps then.
"""

import argparse
import json
import os
import sys
from pathlib import Path
from typing import Any

import jupytext
from corrections import corrections_page

import replica
from replica.calls.notebooks import executed
from replica.files.writing import write_text

HERE = Path(__file__).resolve().parent
DOCS = HERE.parent / "docs"


def comparable(text: str) -> list[Any]:
    """What must be the same on every machine."""
    cells = json.loads(text)["cells"]
    for cell in cells:
        if "simulation" in cell["metadata"].get("tags", []):
            cell["outputs"] = []
        for output in cell.get("outputs", []):
            output.get("data", {}).pop("image/png", None)
    return list(cells)


def is_current(target: Path, text: str) -> bool:
    if not target.exists():
        return False
    stored = target.read_text(encoding="utf-8")
    return comparable(stored) == comparable(text) if target.suffix == ".ipynb" else stored == text


def at_paper_sizes(sources: list[Path], folder: Path) -> int:
    os.environ.update(REPLICA_SIZES="paper", REPLICA_RUNS=str(folder.resolve() / "runs"))
    folder.mkdir(parents=True, exist_ok=True)
    failures = []
    for source in sources:
        print(f"{source.stem}.ipynb", file=sys.stderr, flush=True)
        text = executed(jupytext.read(source), HERE, is_patient=True)
        write_text(folder / f"{source.stem}.ipynb", text)
        outputs = [output for cell in json.loads(text)["cells"] for output in cell.get("outputs", [])]
        failures += [f"{source.stem} lacks a figure: {own['evalue']}" for own in outputs if "evalue" in own]
    for failure in failures:
        print(failure, file=sys.stderr)
    return int(bool(failures))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    modes = parser.add_mutually_exclusive_group()
    modes.add_argument("--check", action="store_true")
    modes.add_argument("--paper-sizes", type=Path, metavar="FOLDER", help="redraw the paper's simulations into it")
    parser.add_argument("names", nargs="*", help="only the files whose names contain one of these")
    arguments = parser.parse_args()
    sources = {HERE / f"{source.stem}.ipynb": source for source in sorted((HERE / "sources").glob("*.py"))}
    if arguments.paper_sizes:
        chosen = [own for own in sources.values() if any(name in own.name for name in arguments.names or ["_paper_"])]
        return at_paper_sizes(chosen, arguments.paper_sizes)
    os.environ["REPLICA_SIZES"] = "trial" if arguments.check else "notebook"
    stale = [orphan for orphan in HERE.glob("*.ipynb") if orphan not in sources]
    for target in (*sources, DOCS / "corrections.md"):
        if arguments.names and not any(name in target.name for name in arguments.names):
            continue
        print(target.name, file=sys.stderr, flush=True)
        text = executed(jupytext.read(sources[target]), HERE) if target in sources else corrections_page()
        if not arguments.check:
            write_text(target, text)
        elif not is_current(target, text):
            stale.append(target)
    if not (arguments.check or arguments.names):
        replica.Model("ising", "gaussian", 2).phase_diagram().plot(DOCS / "images" / "ising-phase-diagram.png")
    for target in stale:
        print(f"{target.name} does not match its source; run `make notebooks`", file=sys.stderr)
    return int(bool(stale))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
