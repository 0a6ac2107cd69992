"""A model's derivation, for the terminal, Jupyter, LaTeX and JSON."""

import json
import re
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from replica.files.writing import write_text
from replica.inputs.settings import Settings, summary
from replica.results.base import RESULT_VERSION
from symbolic.algebra.parser import plain, spelled
from symbolic.derivation.steps import Formula, Step, Steps
from symbolic.printing.latex import as_latex
from symbolic.printing.portable import as_sympy
from symbolic.printing.text import as_text

NOTATION = (
    "Notation: $\\int\\!\\mathcal{D}z$ averages over a standard Gaussian $z$, and $H(x)$ is the chance that $z > x$."
)
_PLAIN = {
    r"\int\!\mathcal{D}": "∫D", r"\sqrt{r}": "√r", r"\lambda": "λ", r"\Lambda": "Λ", r"\omega": "ω", r"\psi": "ψ",
    r"\Psi": "Ψ", r"\exp": "exp", "^2": "²", "_0": "₀", "$": "",
}  # fmt: skip
_ESCAPES = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2.2cm]{geometry}
\usepackage{amsmath,amssymb,graphicx}
% A formula wider than the page is scaled down to fit.
\newsavebox{\formulabox}
\newcommand{\formula}[1]{\sbox{\formulabox}{$\displaystyle #1$}%
  \begin{equation}\ifdim\wd\formulabox>0.92\linewidth
  \resizebox{0.92\linewidth}{!}{\usebox{\formulabox}}\else\usebox{\formulabox}\fi\end{equation}}
\begin{document}
"""


def latex_text(text: str) -> str:
    """User text that stays text in LaTeX, whatever it holds."""
    safe = spelled(plain(text)).replace("√", "sqrt").encode("ascii", "replace").decode()
    return re.sub(r"[\\~^#$%&_{}]", lambda found: _ESCAPES.get(found[0], "\\" + found[0]), safe)


def _plain(text: str) -> str:
    for mark, character in _PLAIN.items():
        text = text.replace(mark, character)
    return text


def _equation(formula: Formula) -> str:
    return f"{as_latex(formula.left)} = {as_latex(formula.shown)}"


def _markdown(step: Step) -> str:
    return "\n\n".join([f"**{step.title}.** {step.text}", *(f"$$\n{_equation(f)}\n$$" for f in step.formulas)])


@dataclass(frozen=True, repr=False, eq=False)
class Derivation(Steps):
    """What `Model.derive` returns. `derivation["G"]` is a SymPy expression, and `list(derivation)` gives the names.

    Attributes:
        steps: Each with a `title`, a `text` and its `formulas`.
        model: The settings that it was derived for.
    """

    model: Settings

    def only(self, *names: str) -> "Derivation":
        """A selection.

        Args:
            *names: Names of formulas.

        Returns:
            The steps that hold them.
        """
        for name in names:
            self[name]
        return Derivation(tuple(s for s in self.steps if any(f.name in names for f in s.formulas)), self.model)

    def __repr__(self) -> str:
        blocks = [summary(self.model), _plain(NOTATION)]
        for number, step in enumerate(self.steps, 1):
            formulas = (f"    {as_text(formula.left)} = {as_text(formula.shown)}" for formula in step.formulas)
            blocks.append("\n".join([f"{number}. {step.title}", textwrap.fill(_plain(step.text), 100), "", *formulas]))
        return "\n\n".join(blocks)

    def _repr_markdown_(self) -> str:
        return "\n\n".join(map(_markdown, self.steps))

    def to_latex(self, path: str | Path | None = None) -> str:
        """A whole document, for pdflatex.

        Args:
            path: A file to write it to as well.

        Returns:
            The text.
        """
        lines = [
            r"\section*{Replica-symmetric derivation}",
            rf"\texttt{{{latex_text(summary(self.model))}}}",
            "",
            r"\medskip\noindent " + NOTATION,
        ]
        for step in self.steps:
            lines += [
                "",
                rf"\subsection*{{{step.title}}}",
                step.text,
                *(rf"\formula{{{_equation(f)}}}" for f in step.formulas),
            ]
        text = _PREAMBLE + "\n".join(lines) + "\n\\end{document}\n"
        if path is not None:
            write_text(path, text)
        return text

    def to_dict(self) -> dict[str, Any]:
        """The same as plain data.

        Returns:
            The `steps`, and `expressions` as text for `sympy.sympify`, in which λ is named lam.
        """
        steps = [
            {
                "title": step.title,
                "text": _plain(step.text),
                "formulas": [
                    {"name": f.name, "text": f"{as_text(f.left)} = {as_text(f.shown)}", "latex": _equation(f)}
                    for f in step.formulas
                ],
            }
            for step in self.steps
        ]
        expressions = {name: as_sympy(expression) for name, expression in self.items()}
        return {
            "format": "derivation",
            "version": RESULT_VERSION,
            "model": self.model,
            "expressions": expressions,
            "steps": steps,
        }

    def to_json(self, path: str | Path | None = None) -> str:
        """`to_dict` as JSON.

        Args:
            path: A file to write it to as well.

        Returns:
            The text.
        """
        text = json.dumps(self.to_dict(), indent=1) + "\n"
        if path is not None:
            write_text(path, text)
        return text
