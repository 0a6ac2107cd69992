"""The model, and everything that can be asked of it."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from replica import settings, solving
from replica.results import Branches, Landscape, PhaseDiagram, Solutions, Transitions
from replica.settings import overlaid, read_digits, read_range, whole_number
from symbolic.algebra.exact import exact_list, written
from symbolic.errors import InputError
from symbolic.models.spec import Spec

if TYPE_CHECKING:
    from amp.instances import Instance
    from amp.runs import Run
    from numerics.claims.verdicts import Verdict
    from replica.closed_forms import Thresholds
    from replica.derivation import Derivation
    from replica.simulation import Evolution, Simulation, Sweep

MAX_POINTS = 100_000


class Model:
    """y ~ P(y | π),  π = (λ/√M) Σ_μ F_μ Π_j x_jμ,  x ~ prior,  with each vector in αM observations.

    `prior` and `channel` are text such as "gauss-bernoulli(rho=0.2)", or Prior and Channel objects. `p` is a
    whole number, a list for a mixed model, or "p". With `bipartite`, rows and columns are two species; other
    shapes list their `species` and `interactions` as tables. The default is ising, gaussian, p = 2.

    Parameters (`alpha`, `lam`, `rho`, …) can be given here or to any method. Numbers are exact: "1.6", 1.6 and
    "8/5" all mean 8/5. Bad input raises InputError, and an answer that cannot be trusted NoAnswerError.
    """

    def __init__(
        self,
        prior: Any = None,
        channel: Any = None,
        p: Any = None,
        *,
        student_prior: Any = None,
        student_channel: Any = None,
        bipartite: bool | None = None,
        species: Sequence[Mapping[str, Any]] | None = None,
        interactions: Sequence[Mapping[str, Any]] | None = None,
        **values: Any,
    ) -> None:
        shape = dict(zip(settings.SHAPE, (prior, channel, p, student_prior, student_channel, bipartite), strict=True))
        shape.update(species=species, interactions=interactions)
        self._settings = overlaid({key: value for key, value in shape.items() if value is not None}, values)
        self._shape = settings.build(self._settings)
        # A short list of α may leave out any that a later call varies.
        settings.with_values(self._shape, self._settings, lenient=True)

    @classmethod
    def from_file(cls, path: str | Path, **overrides: Any) -> "Model":
        """Read a model file. Keywords, as for Model, override it."""
        return cls(**overlaid(settings.read_model_file(path), overrides))

    def at(self, **values: Any) -> "Model":
        """The same model with these parameters set."""
        return Model(**overlaid(self._settings, values))

    def _bound(self, values: Mapping[str, Any], varying: Sequence[str] = ()) -> tuple[Spec, dict[str, Any]]:
        for key in values:
            if key in (*settings.SHAPE, "species", "interactions"):
                raise InputError(f"{key} belongs to the model: give it to Model(...) or model.at(...)")
        own = overlaid(self._settings, values)
        spec = settings.with_values(self._shape, own, varying)
        return spec, settings.described(own, spec, varying)

    @property
    def settings(self) -> dict[str, Any]:
        """The model as text, with the keys of a model file."""
        return settings.described(self._settings, settings.with_values(self._shape, self._settings, lenient=True))

    def __repr__(self) -> str:
        return f"Model({settings.summary(self.settings)})"

    def derive(self, **values: Any) -> "Derivation":
        """-f = ext[ψ(r) - rm/2 + (α/p) Ψ(mᵖ)], its saddle points and their stability, from finite n.

        α, λ and the parameters you named stay symbols, except λ = ∞ and values at the end of a domain.
        """
        from replica.derivation import Derivation
        from symbolic.derivation.whole import derive

        spec, model = self._bound(values)
        return Derivation(derive(spec.resolved()), model)

    def notebook(self, path: str | Path, *, digits: int = 15, **values: Any) -> None:
        """Write the derivation, thresholds and solutions as an executed Jupyter notebook (extra `notebooks`)."""
        from replica.notebooks import write_notebook

        write_notebook(*self._bound(values), read_digits(digits), path)

    def solve(self, *, digits: int = 15, **values: Any) -> Solutions:
        """m = M(r), r = Σ α m^(p-1) G(mᵖ): every solution, stable or not, by rising m."""
        return solving.solve(*self._bound(values), read_digits(digits))

    def transitions(
        self, vary: str = "lam", *, range: Any = None, digits: int = 15, explicit: bool = True, **values: Any
    ) -> Transitions:
        """Instabilities, spinodals and first-order points as one parameter varies over `range`, or its domain.

        `explicit=False` traces by pseudo-arclength even where the curve is explicit in r.
        """
        return solving.transitions(*self._bound(values, [vary]), vary, read_range(range), read_digits(digits), explicit)

    def branches(
        self,
        vary: str = "lam",
        *,
        range: Any = None,
        digits: int = 15,
        points: int = 120,
        explicit: bool = True,
        **values: Any,
    ) -> Branches:
        """m(parameter) through its folds, at about `points` points, each right to `digits`."""
        count = whole_number(points, "points", 2, MAX_POINTS)
        return solving.branches(
            *self._bound(values, [vary]), vary, read_range(range), read_digits(digits), count, explicit
        )

    def landscape(self, *, digits: int = 15, points: int = 100, **values: Any) -> Landscape:
        """f(m) - f(0), with r eliminated through m = M(r). Its stationary points are the solutions."""
        return solving.landscape(
            *self._bound(values), read_digits(digits), whole_number(points, "points", 2, MAX_POINTS)
        )

    def phase_diagram(
        self,
        x: str = "alpha",
        y: str = "lam",
        *,
        x_range: Any = None,
        y_range: Any = None,
        digits: int = 15,
        **values: Any,
    ) -> PhaseDiagram:
        """Transition lines in two parameters, in doubles, with special points and asymptotes to `digits`."""
        ranges = read_range(x_range), read_range(y_range)
        return solving.phase_diagram(*self._bound(values, [x, y]), (x, y), ranges, read_digits(digits))

    def thresholds(self, *, digits: int = 15, time_limit: float = 20, **values: Any) -> "Thresholds":
        """Closed forms such as λ_c = 1/√(α - 1) with their conditions, and numbers for what has none."""

        from numerics.claims.thresholds import find_thresholds
        from replica.closed_forms import Thresholds

        (spec, model), digits = self._bound(values), read_digits(digits)
        found, notes = find_thresholds(spec, digits, settings.read_seconds(time_limit))
        return Thresholds(model, digits, tuple(notes), tuple(found))

    def check(
        self,
        claim: str,
        *,
        assume: str | Iterable[str] = (),
        where: str | Iterable[str] = (),
        digits: int = 15,
        time_limit: float = 20,
        **values: Any,
    ) -> "Verdict":
        """Judge a claim such as "lambda_c = 1/sqrt(alpha-1)": proved, verified, refuted or undecided.

        `assume` narrows the domain ("alpha > 2"), and `where` defines names that the claim uses ("A = ...").
        """
        from numerics.claims.judging import judge

        return judge(*self._bound(values), claim, assume, where, read_digits(digits), settings.read_seconds(time_limit))

    def evolve(
        self, *, m0: Any = "0.01", steps: int = 20, digits: int = 15, printed_a: bool = False, **values: Any
    ) -> "Evolution":
        """State evolution mᵗ⁺¹ = M(r(mᵗ)) from m = q = m0. `printed_a` leaves out the second term of A."""
        from replica.simulating import evolution

        return evolution(
            *self._bound(values),
            m0,
            whole_number(steps, "steps", 0, MAX_POINTS),
            read_digits(digits),
            printed_a,
        )

    def instance(self, *, n: int, rank: int, spreading: str = "random", seed: int = 0, **values: Any) -> "Instance":
        """A teacher of n vectors with `rank` components, observed on a regular random hypergraph."""
        from replica.simulating import sample

        return sample(*self._bound(values), n, rank, spreading, seed)

    def infer(self, instance: "Instance", **options: Any) -> "Run":
        """Run message passing on one instance, which may be your own data. It takes the algorithm options of `amp`."""
        from replica.simulating import infer, split_options

        chosen, values = split_options(options)
        return infer(self._bound(values)[0], instance, chosen)

    def amp(self, **options: Any) -> "Simulation":
        """Message passing on random instances, beside state evolution and the replica solution.

        Instances: n (vectors of the first species) and rank, by default the nearest to 2000 and 64 that admit a
        graph; instances (3); spreading ("random", "none"); seed.
        Algorithm: algorithm ("gamp", "rbp"), init ("informative", "uninformative", "random"), m0, damping, steps,
        tolerance, backend ("numpy", "numba"), printed_a, sign_repair.
        Many runs: jobs (processes), executor (of concurrent.futures), output (a folder that keeps finished runs).
        """
        from replica.simulating import simulate, split_options

        chosen, values = split_options(options)
        return simulate([self._bound(values)], chosen)[0]

    def sweep(self, vary: str, values: Any, **options: Any) -> "Sweep":
        """`amp` at each of `values` of one parameter, with all runs sharing the workers."""
        from replica.simulating import split_options, sweep

        chosen, fixed = split_options(options)
        spec, model = self._bound(fixed, [vary])
        name, levels = spec.parameter(vary).name, [written(value) for value in exact_list(values, vary)]
        points = [(spec.at({name: level}), overlaid(model, {"parameters": {name: level}})) for level in levels]
        return sweep(model, name, levels, [(own, settings.described(text, own)) for own, text in points], chosen)
