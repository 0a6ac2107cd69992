"""Executed Jupyter notebooks: writing one for any model, and running one reproducibly."""

import subprocess
import tempfile
from pathlib import Path
from pprint import pformat
from typing import Any

from amp.running.workers import python_environment
from numerics.definitions.tails import valid_terms
from replica.files.writing import writable, write_or_rescue, write_text
from replica.inputs.settings import Settings, build
from symbolic.derivation.whole import derive
from symbolic.errors import InputError, NoAnswerError
from symbolic.models.spec import Spec, is_alpha


def _libraries() -> tuple[Any, Any]:
    try:
        import ipykernel  # noqa: F401
        import nbclient
        import nbformat
    except ImportError:
        raise InputError("notebooks need the extra 'notebooks': pip install \".[notebooks]\" in the checkout") from None
    return nbformat, nbclient


def _kernel_of_this_interpreter() -> Any:
    """A kernel manager that sees no installed kernels, so Jupyter uses this interpreter, which has this package."""
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager

    return AsyncKernelManager(kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))


def executed(notebook: Any, folder: str | Path, *, is_patient: bool = False) -> str:
    """The notebook's JSON after running it. Nothing in it depends on when or where it ran.

    A patient run has no time limit, and goes on after a cell has failed.
    """
    nbformat, nbclient = _libraries()
    environment = {name: value for name, value in python_environment(folder).items() if name != "MPLBACKEND"}
    client = nbclient.NotebookClient(
        notebook,
        timeout=None if is_patient else 1800,
        allow_errors=is_patient,
        km=_kernel_of_this_interpreter(),
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": str(folder)}},
    )
    try:
        client.execute(cleanup_kc=True, env=environment, stderr=subprocess.DEVNULL)
    except nbclient.exceptions.CellExecutionError as error:
        raise NoAnswerError(f"a cell of the notebook failed with {error.ename}: {error.evalue}") from None
    except AssertionError:
        # nbclient handles Ctrl-C by stopping the kernel, and then fails an assertion that the kernel exists.
        raise KeyboardInterrupt from None
    notebook.metadata = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
        "language_info": {"name": "python"},
    }
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        cell.metadata = {key: value for key, value in cell.metadata.items() if key == "tags"}
    return str(nbformat.writes(nbformat.from_dict(notebook))) + "\n"


def _plotted(call: str) -> str:
    """Code that draws a result, and says so if something is missing from the figure."""
    warning = 'print("The search was incomplete:", *result.notes, sep="\\n")'
    return f"result = {call}\nif not result.complete:\n    {warning}\nax = result.plot()"


def _cells(spec: Spec, settings: Settings, digits: int) -> list[tuple[str, str]]:
    """Pairs of prose and code. A user's text appears only as string literals in the code."""
    keywords = {"lam" if key == "lambda" else key: value for key, value in settings.items()}
    has_series = valid_terms(spec.resolved()) > 0
    steps = derive(spec.resolved(), has_series)
    cells = [
        (
            "# Replica-symmetric derivation\n\nEvery formula below is derived from the model's prior and channel "
            "when the notebook runs.",
            f"import replica\n\nsettings = {pformat(keywords, sort_dicts=False)}\n"
            "model = replica.Model(**settings)\nderivation = model.derive()\nmodel",
        ),
        *(("", f"derivation.only({step.formulas[0].name!r})") for step in steps if step.formulas),
    ]
    if not has_series or not all(interaction.order.is_Integer for interaction in spec.interactions):
        return cells
    cells.append(
        (
            "## Thresholds\n\nClosed forms where they exist, and numbers for the rest.",
            f"model.thresholds(digits={digits})",
        )
    )
    resolved = spec.resolved()
    missing = [p.name for p in resolved.parameters if p.value is None]
    if not missing:
        cells.append(("## Solutions\n\nStable or not, by rising overlap.", f"model.solve(digits={digits})"))
    alphas = [p.name for p in resolved.parameters if is_alpha(p)]
    axes = alphas if resolved.noiseless or resolved.ignores_lambda else ["lambda", *alphas]
    axis = missing[0] if len(missing) == 1 else None if missing else axes[0]
    if axis is not None:
        prose = "## Branches\n\nSolid lines are dominant states, dashed ones metastable, and thin ones unstable."
        cells.append((prose, _plotted(f"model.branches({axis!r}, digits=6, points=80)")))
    elif len(missing) == 2 and resolved.is_scalar:
        prose = "## Phase diagram\n\nEach region is named by the stable states that it holds."
        cells.append((prose, _plotted(f"model.phase_diagram({missing[0]!r}, {missing[1]!r})")))
    return cells


def write_notebook(spec: Spec, settings: Settings, digits: int, path: str | Path) -> None:
    path, (nbformat, _) = writable(path, (".ipynb",)), _libraries()
    try:
        build(settings)
    except InputError as error:
        raise InputError(f"a notebook states its model as text, and this one cannot be read back: {error}") from None
    cells = []
    for prose, code in _cells(spec, settings, digits):
        if prose:
            cells.append(nbformat.v4.new_markdown_cell(prose))
        cells.append(nbformat.v4.new_code_cell(code))
    # A kernel imports from its working folder, so an empty one keeps it from finding a user's replica.py or numpy.py.
    with tempfile.TemporaryDirectory() as empty:
        text = executed(nbformat.v4.new_notebook(cells=cells), empty)
    write_or_rescue(lambda place: write_text(place, text), path)
