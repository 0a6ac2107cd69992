"""From a model to its transitions, branches and phase diagram, as result objects."""

from itertools import groupby

import numpy as np
from sympy import oo

from numerics.ansatz.problems import problem_for
from numerics.branches import branch_points as drawing
from numerics.branches import transitions as refining
from numerics.branches.events import analyse
from numerics.branches.parameter_scales import scaled_range
from numerics.branches.transitions import transitions_along
from numerics.diagrams.phase_diagram import LINE_DIGITS, phases
from numerics.diagrams.picture_ranges import PICTURE_REACH, picture_range, plane_ranges
from numerics.problem.search_range import SearchRange, search_range
from numerics.problem.solver_options import SolverOptions
from numerics.progress import doing
from numerics.solutions.caveats import caveats, on_vanishing_places
from numerics.solutions.records import Transition
from replica.inputs.settings import Settings
from replica.results.solved import Branches, PhaseDiagram, Transitions
from symbolic.errors import InputError, NoAnswerError
from symbolic.models.parameters import Range
from symbolic.models.spec import Spec


def _searched(search: SearchRange) -> tuple[float, float]:
    return float(f"{search.value(search.low):.5g}"), float(f"{search.value(search.high):.5g}")


@np.errstate(all="ignore")
def transitions(
    spec: Spec, model: Settings, vary: str, asked: Range | None, digits: int, explicit: bool, options: SolverOptions
) -> Transitions:
    points, analysis = transitions_along(problem_for(spec, (vary,), (asked,), options), digits, asked, explicit)
    return Transitions(
        model,
        digits,
        analysis.notes_on(points),
        analysis.problem.axes[0].name,
        _searched(analysis.search),
        tuple(points),
        not analysis.notes,
    )


@np.errstate(all="ignore")
def branches(
    spec: Spec,
    model: Settings,
    vary: str,
    asked: Range | None,
    digits: int,
    points: int,
    explicit: bool,
    options: SolverOptions,
) -> Branches:
    problem = problem_for(spec, (vary,), (asked,), options)
    asked = _finite(asked) or picture_range(problem)
    search = search_range(problem.axes[0], asked, PICTURE_REACH)
    analysis = analyse(
        problem, search._replace(centre=scaled_range(problem, asked, PICTURE_REACH).centre), explicit, whole=True
    )
    marks, curves = refining.transitions(analysis, digits), drawing.branches(analysis, digits, points)
    searched = float(asked[0]), float(asked[1])
    return Branches(
        model,
        digits,
        analysis.notes_on(curves),
        problem.axes[0].name,
        searched,
        tuple(curves),
        tuple(marks),
        not analysis.notes,
    )


def _finite(asked: Range | None) -> Range | None:
    if asked and any(end.is_infinite for end in asked):
        raise InputError("a picture needs a finite range, as 0:5")
    return asked


@np.errstate(all="ignore")
def phase_diagram(
    spec: Spec,
    model: Settings,
    axes: tuple[str, str],
    asked: tuple[Range | None, Range | None],
    digits: int,
    options: SolverOptions,
) -> PhaseDiagram:
    problem = problem_for(spec, axes, asked, options)
    names, notes = [axis.name for axis in problem.axes], []
    asymptotes: tuple[Transition, ...] | None = None
    failures: list[str] = []
    if "lambda" in names and not spec.mismatched:
        other = names[1 - names.index("lambda")]
        try:
            noiseless, analysis = transitions_along(
                problem_for(spec.at({"lambda": oo}), (other,), (None,), options), digits
            )
            asymptotes = tuple(noiseless)
            failures += [f"asymptotes may be missing: at lambda = inf, {note}" for note in analysis.notes]
        except InputError as error:
            notes.append(f"no asymptotes are given: {error}")
        except NoAnswerError as error:
            failures.append(f"the search for asymptotes failed: {error}")
    limits = None if asymptotes is None else [float(asymptote.value) for asymptote in asymptotes]
    with doing("Choosing the ranges"):
        ranges = plane_ranges(problem, (_finite(asked[0]), _finite(asked[1])), limits)
    diagram = phases(problem, ranges, digits)
    failures += diagram.notes
    notes += failures + caveats(problem, diagram.regions)
    notes += on_vanishing_places(problem, [place for point in diagram.points for place in (point.x, point.y)])
    if not problem.has_one_unknown:
        notes.append("special points are located only for one species with a Bayes-optimal student")
    picture = tuple(
        " ".join(f"{index}:{len(list(run))}" for index, run in groupby(row.tolist())) for row in diagram.picture
    )
    x_range, y_range = ((float(low), float(high)) for low, high in ranges)
    return PhaseDiagram(
        model,
        digits,
        tuple(notes),
        names[0],
        names[1],
        x_range,
        y_range,
        tuple(diagram.lines),
        LINE_DIGITS,
        tuple(diagram.points),
        asymptotes or (),
        tuple(diagram.regions),
        not failures,
        picture,
    )
