"""Regenerate the executed notebooks, the page of corrections and the README's figure.

With --check nothing is written, and the exit code is 1 if a notebook fails or a file is stale. Pictures, and
the outputs of cells tagged `simulation`, may differ between machines in their last bits and are not compared.
"""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import jupytext

import replica
from replica.calls.notebooks import executed
from replica.claims import read_claims
from replica.files.writing import write_text
from replica.inputs.settings import summary

HERE = Path(__file__).resolve().parent
DOCS = HERE.parent / "docs"

INTRODUCTION = """\
# Corrections to the paper

This page is generated from [`derivations/paper_claims.toml`](../derivations/paper_claims.toml), which states
results of [arXiv:2510.17886](https://arxiv.org/abs/2510.17886) as [claims](claims.md). The file holds no verdicts:
each one below comes from `replica check --file derivations/paper_claims.toml`. Labels such as `eq:…` are those
of the paper's LaTeX source. The list may be incomplete.
"""


def _evidence(label: str, claim: replica.Verdict, definitions: list[str]) -> str:
    where = "".join(f", with `{definition}`" for definition in definitions)
    return f"- {label}: `{claim.claim}`{where}\n\n  **{claim.verdict.capitalize()}.** {claim.reason}\n"


def corrections_page() -> str:
    path = HERE / "paper_claims.toml"
    claims = list(zip(replica.check_file(path), (entry.get("where", []) for entry in read_claims(path)), strict=True))
    amended = {claim.corrects for claim, _ in claims}
    parts = [INTRODUCTION, "## Formulas that need amending\n"]
    for printed, definitions in (pair for pair in claims if pair[0].name in amended - {None}):
        parts += [
            f"### {printed.source}\n",
            f"Model: {summary(printed.model)}.\n",
            _evidence("As printed", printed, definitions),
        ]
        parts += [
            _evidence("Amended", claim, own if own != definitions else [])
            for claim, own in claims
            if claim.corrects == printed.name
        ]
    parts.append("## Results as printed\n\n| place | model | claim | verdict |\n|---|---|---|---|")
    parts += [
        f"| {claim.source} | {summary(claim.model)} | `{claim.claim}`{''.join(f', with `{d}`' for d in own)} | "
        f"{claim.verdict} |"
        for claim, own in claims
        if claim.corrects is None and claim.name not in amended
    ]
    return "\n".join(parts) + "\n"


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


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    parser.add_argument("names", nargs="*", help="only the files whose names contain one of these")
    arguments = parser.parse_args()
    sources = {HERE / f"{source.stem}.ipynb": source for source in sorted((HERE / "sources").glob("*.py"))}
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
    sys.exit(main())
