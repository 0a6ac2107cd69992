"""What the stored notebooks show."""

import json

import pytest
from helpers import ROOT


@pytest.mark.parametrize("path", sorted((ROOT / "derivations").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_run_that_disagrees_stands_beside_one_that_agrees(path):
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        shown = json.dumps(
            [own.get("text") or own.get("data", {}).get("text/plain") for own in cell.get("outputs", [])]
        )
        assert "agrees" in shown or not ("does not agree" in shown or "No agreement" in shown)
