"""What every kind of model offers, and the table of kinds.

A new kind is a subclass of Model with a `kind` of its own. It calls `declare`, and defines `trace`,
`to_dict` and `from_dict`. Evaluating, fitting, ties, batches and saving follow from those.
"""

import hashlib
import json
import re
import uuid
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from studio.errors import StudioError, suggest
from studio.findings import Remark
from studio.modeling.entries import Entry, Input, Output, Parameter, Part, Quantity
from studio.units import parse_unit, parse_value

Array = NDArray[np.float64]
# A row for each input and then each parameter: a value a point, or one number for all points.
Rows = Sequence[Any] | Array

# Up to so many parameters one kernel serves every choice of free ones. Its size grows as their square.
SMALL_MODEL = 24

# Where the shipped kinds register themselves. A stored file names a kind, and never a module.
_HOMES = {
    "equations": "studio.modeling.equations.model",
    "verilog-a": "studio.modeling.verilog_a.model",
    "tied": "studio.modeling.wrappers",
    "slope": "studio.modeling.wrappers",
    "derived": "studio.modeling.wrappers",
}
_kinds: dict[str, type["Model"]] = {}

_SHOWN_QUANTITIES = 60  # A compact model has a thousand, which a notebook folds away.


class Model:
    """Equations with named inputs, outputs and parameters.

    Takes what a model file holds, as a dict or as keywords. An equation is text, a `sympy.Eq`,
    or a (left, right) pair. Raises StudioError, naming the fault, if the declaration is wrong.
    Models of other kinds, such as those that `load_model` reads from Verilog-A, are Models too.
    """

    kind: ClassVar[str]
    _revision: ClassVar[str]
    # False for a kind that overrides `compute` in place of `trace`.
    traceable: bool = True

    name: str
    description: str = ""
    validity: str = ""
    source: str = ""
    device: str | None = None
    inputs: dict[str, Input]
    outputs: dict[str, Output]
    parameters: dict[str, Parameter]
    intermediates: tuple[str, ...] = ()
    quantities: dict[str, Quantity]
    notes: tuple[str, ...] = ()
    # What every fit is to say about the declaration itself; `notes` holds these texts too.
    remarks: tuple[Remark, ...] = ()
    # The built-in physical constants in use, each with its value and meaning in words.
    constants: Mapping[str, str] = {}
    # Each complex quantity Z is computed as the real ones re(Z) and im(Z). `parts` holds all such quantities.
    complex_names: tuple[str, ...] = ()
    parts: Mapping[str, Part] = {}
    # The input along which states move. If there is one, a point's values depend on the points before it.
    time: str | None = None

    def __init_subclass__(cls) -> None:
        # The cache notices edits to our own code only, so another's kernels serve only this definition.
        cls._revision = "" if cls.__module__ in _HOMES.values() else uuid.uuid4().hex
        if "kind" in vars(cls):
            _kinds[cls.kind] = cls

    def __new__(cls, *_: Any, **__: Any) -> "Model":
        return object.__new__(find_kind("equations") if cls is Model else cls)

    def __init__(self, declaration: Mapping[str, Any] | None = None, /, **fields: Any) -> None:
        raise NotImplementedError(f"{type(self).__name__} needs an __init__ that calls declare.")

    @classmethod
    def from_toml(cls, text: str, label: str = "The declaration", folder: Path | None = None) -> "Model":
        """The model that the text of a model file declares; `label` names it in errors.

        A file that it extends is looked for in `folder`.
        """
        return find_kind("equations").from_toml(text, label, folder)

    def declare(
        self,
        name: str,
        *,
        inputs: Mapping[str, Any],
        outputs: Mapping[str, Any],
        parameters: Mapping[str, Any],
    ) -> None:
        """Name the quantities, each with an entry as in a model file. Every output may follow all the rest."""
        self.name = name
        self.inputs = {key: Input.model_validate(entry) for key, entry in inputs.items()}
        self.outputs = {key: Output.model_validate(entry) for key, entry in outputs.items()}
        self.parameters = {key: Parameter.model_validate(entry) for key, entry in parameters.items()}
        signed = (parse_unit("V").dimension, parse_unit("A").dimension)
        entries: dict[str, Entry] = {**self.inputs, **self.parameters, **self.outputs}
        self.quantities = {}
        for key, entry in entries.items():
            unit = parse_unit(entry.unit)
            is_bias = unit.dimension in signed and key not in parameters
            self.quantities[key] = Quantity(
                symbol=entry.unit,
                unit=unit,
                description=entry.description,
                mirror=is_bias if entry.mirror is None else entry.mirror,
                depends=frozenset(self.given if key in outputs else [key]),
            )

    def trace(self, names: Sequence[str], given: Mapping[str, Any]) -> list[Any]:
        """`names` from JAX arrays that broadcast, in SI with n-type signs. Forward mode must work on it."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """All that `from_dict` needs, with the "kind", in types that JSON and TOML can hold."""
        raise NotImplementedError

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Model":
        if cls is not Model:
            raise NotImplementedError
        return from_dict(stored)

    @cached_property
    def given(self) -> tuple[str, ...]:
        return (*self.inputs, *self.parameters)

    @cached_property
    def fingerprint(self) -> str:
        """Models with the same fingerprint share their kernels."""
        return hashlib.sha256((self._revision + json.dumps(self.to_dict())).encode()).hexdigest()

    @property
    def small(self) -> bool:
        """Whether whole fits are compiled, with the choice of free parameters as an argument."""
        return self.traceable and len(self.parameters) <= SMALL_MODEL

    def spelling(self, name: str) -> str:
        """A name as this model writes it. Some kinds take names in any case, or under an alias."""
        return name

    def spelled(self, expression: str) -> str:
        """With each name in it as `spelling` gives it."""
        return re.sub(r"(?<![\w.])[A-Za-z_]\w*+(?!\s*\()", lambda word: self.spelling(word[0]), expression)

    def chosen(self, mask: Iterable[Any]) -> list[str]:
        """The names of the parameters that `mask` marks."""
        return [name for name, marked in zip(self.parameters, mask, strict=True) if marked]

    def trace_with_slopes(
        self, names: Sequence[str], given: Mapping[str, Any], by: Sequence[str]
    ) -> tuple[list[Any], list[list[Any]]]:
        """`trace`, and for each of `by` the derivatives of `names`."""
        from studio.modeling.jax_backend import JAX

        def slopes(moved: str) -> list[Any]:
            return list(JAX.derivative(lambda x: self.trace(names, {**given, moved: x}), given[moved]))

        return self.trace(names, given), [slopes(name) for name in by]

    def compute(
        self, names: Sequence[str], given: Rows, by: Sequence[str] = (), along: Sequence[str] = ()
    ) -> Array:
        """An array (1 + len(by), names, points) of values, then of their derivatives by each of `by`.

        All is in SI with n-type signs. With `along`, the values are themselves derivatives, by those
        inputs or parameters in turn. A point with no solution gives NaN.
        """
        from studio.modeling.computing import compute

        return compute(self, names, given, by, along)

    def with_ties(self, ties: Mapping[str, str], new: Iterable[str] = ()) -> "Model":
        """This model with each tied parameter an intermediate. The expressions may use `new` parameters."""
        wrapper: Any = find_kind("tied")
        tied: Model = wrapper(self, ties, new)
        return tied

    def with_definitions(self, definitions: Mapping[str, str]) -> "Model":
        """This model with a further intermediate for each name and expression."""
        wrapper: Any = find_kind("derived")
        derived: Model = wrapper(self, definitions)
        return derived

    def with_expressions(self, texts: Sequence[str]) -> tuple["Model", list[str]]:
        """This model with an intermediate for each text that is not yet a name, and the name of each."""
        for text in texts:
            if text not in self.quantities and (not isinstance(text, str) or text.isidentifier()):
                raise StudioError(f"{self.name} has no '{text}'. {suggest(text, self.quantities)}")
        new = {text: f"expression_{i + 1}" for i, text in enumerate(texts) if text not in self.quantities}
        if not new:
            return self, list(texts)
        extended = self.with_definitions({name: text for text, name in new.items()})
        return extended, [new.get(text, text) for text in texts]

    def __repr__(self) -> str:
        inputs, outputs = ", ".join(self.inputs), ", ".join(self.outputs)
        return f"<Model {self.name}: {inputs} -> {outputs}; {', '.join(self.parameters)}>"

    def _repr_html_(self) -> str:
        """What a notebook shows: the equations and the quantities."""
        from studio.plotting.markup import for_notebook, paragraphs, table
        from studio.plotting.typeset import equation_html

        equations = "".join(f"<p>{equation_html(latex)}</p>" for latex in self.latex())
        quantities = table(("Name", "Kind", "Unit", "Range or value", "Meaning"), self.table())
        if len(self.quantities) > _SHOWN_QUANTITIES:
            quantities = f"<details><summary>{len(self.quantities)} names</summary>{quantities}</details>"
        return for_notebook(self.name, paragraphs([self.description]), equations, quantities)

    def __reduce__(self) -> tuple[Any, ...]:
        return from_dict, (self.to_dict(),)

    def to_toml(self) -> str:
        """The text of a model file."""
        import tomli_w

        return tomli_w.dumps(self.to_dict())

    def latex(self) -> list[str]:
        """The equations, typeset, if this kind of model has any to show."""
        return []

    def table(self) -> list[tuple[str, str, str, str, str]]:
        """Name, kind, unit, range or value, and description of each quantity."""
        rows = []
        for name, quantity in self.quantities.items():
            kind, detail = self._role(name)
            rows.append((name, kind, quantity.symbol, detail, quantity.description))
        return rows

    def _role(self, name: str) -> tuple[str, str]:
        if name in self.inputs:
            default = self.inputs[name].default
            return "input", "" if default is None else f"{default:g} unless given"
        if name in self.complex_names:
            return "complex", ""
        if name not in self.parameters:
            return "output" if name in self.outputs else "intermediate", ""
        entry = self.parameters[name]
        if entry.fixed:
            return "fixed parameter", "must be given" if entry.value is None else f"{entry.value:g}"
        return "parameter", f"{entry.min:g} to {entry.max:g}"

    def evaluate(
        self,
        values: Mapping[str, Any],
        outputs: Sequence[str] | None = None,
        *,
        polarity: int = 1,
        strict: bool = True,
    ) -> dict[str, Array]:
        """Outputs and intermediates, in their declared units, as arrays of the values' common shape.

        `values` holds inputs and parameters in their declared units, or as text with a unit.
        `outputs` chooses names, or expressions such as "diff(I, V)" (those are in SI).
        `polarity=-1` is the p-type device: voltages, currents and thresholds are negative.
        A point with no solution raises StudioError, or gives NaN if `strict` is false.
        """
        wanted = (
            [outputs] if isinstance(outputs, str) else list(outputs or (*self.outputs, *self.intermediates))
        )
        model, names = self.with_expressions(wanted)
        given, shape = model.rows(values, names, polarity)
        solved = names
        if model.small:  # One kernel then serves every choice of outputs.
            solved = list(dict.fromkeys([*model.outputs, *model.intermediates, *names]))
        rows = dict(zip(solved, model.compute(solved, given)[0], strict=True))
        result = {
            text: model.quantities[name].from_equations(rows[name], polarity)
            for text, name in zip(wanted, names, strict=True)
        }
        for text in (wanted if outputs else self.outputs) if strict else ():
            model._require_solution(text, result[text], given, values, polarity)
        return {text: row.reshape(shape) for text, row in result.items()}

    def evaluate_plain(self, values: Mapping[str, Any], polarity: int = 1) -> dict[str, Array]:
        """`evaluate` by the route that starts soonest, for the simulated bench. NaN for no solution."""
        return self.evaluate(values, polarity=polarity, strict=False)

    def arrange(
        self, values: Mapping[str, Any], names: Sequence[str], polarity: int
    ) -> tuple[Array, tuple[int, ...]]:
        """`rows` as one array."""
        rows, shape = self.rows(values, names, polarity)
        given = np.empty((len(rows), int(np.prod(shape))))
        for i, row in enumerate(rows):
            given[i] = row
        return given, shape

    def rows(
        self, values: Mapping[str, Any], names: Sequence[str], polarity: int
    ) -> tuple[list[Any], tuple[int, ...]]:
        """What `compute` takes for working out `names`, and the shape that the points had."""
        if polarity not in (1, -1):
            raise StudioError(f"polarity is 1 or -1, not {polarity!r}.")
        values = {str(name): value for name, value in values.items()}
        for name in values.keys() - self.quantities.keys():
            raise StudioError(f"{self.name} has no input or parameter '{name}'. {suggest(name, self.given)}")
        defaults = {name: entry.default for name, entry in self.inputs.items()}
        defaults |= {name: entry.value for name, entry in self.parameters.items()}
        needed = set().union(*(self.quantities[name].depends for name in names))
        if missing := [
            name for name in self.given if name in needed and values.get(name, defaults[name]) is None
        ]:
            raise StudioError(f"{self.name} needs a value for {', '.join(missing)}.")
        rows = []
        for name in self.given:
            quantity = self.quantities[name]
            if values.get(name) is not None:
                rows.append(quantity.to_equations(self._numbers(name, values[name]), polarity))
            else:
                rows.append(quantity.to_equations(np.nan if defaults[name] is None else defaults[name]))
        try:
            shape = np.broadcast_shapes(*map(np.shape, rows))
        except ValueError:
            shapes = ", ".join(
                f"{name} {np.shape(row)}" for name, row in zip(self.given, rows, strict=True) if np.ndim(row)
            )
            raise StudioError(f"These arrays do not have matching shapes: {shapes}.") from None
        return [np.broadcast_to(row, shape).ravel() if np.ndim(row) else row for row in rows], shape

    def _numbers(self, name: str, value: Any) -> Any:
        if isinstance(value, str):
            return parse_value(value, self.quantities[name].symbol, name)
        try:
            return np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise StudioError(f"{name} must be a number or an array of numbers.") from None

    def _require_solution(
        self, text: str, row: Array, given: Rows, values: Mapping[str, Any], polarity: int
    ) -> None:
        bad = np.flatnonzero(~np.isfinite(row))
        if bad.size:
            there = [np.broadcast_to(own, row.shape)[bad[0]] for own in given]
            point = ", ".join(
                f"{name} = {self.quantities[name].from_equations(value, polarity):g}"
                for name, value in zip(self.given, there, strict=True)
                if (name in self.inputs and (self.small or name in values)) or np.ndim(values.get(name, 0))
            )
            raise StudioError(
                f"{self.name} has no solution for {text} at {bad.size} of {row.size} points, first at {point}."
            )


def find_kind(kind: str) -> type[Model]:
    """A kind that is shipped, already defined, or offered by a package under the entry point `studio.models`."""
    if kind in _HOMES:
        import_module(_HOMES[kind])
    elif kind not in _kinds:
        from importlib.metadata import entry_points

        for entry in entry_points(group="studio.models", name=kind):
            entry.load()
    if kind not in _kinds:
        raise StudioError(
            f"'{kind}' is not a known kind of model. Import or install the code that defines it."
        )
    return _kinds[kind]


@lru_cache(maxsize=128)
def _from_json(kind: type[Model], text: str) -> Model:
    return kind.from_dict(json.loads(text))


def from_dict(stored: Mapping[str, Any]) -> Model:
    """The model that `to_dict` described, reusing the work if it has been seen before."""
    kind: Any = find_kind(str(stored.get("kind", "equations")))
    return _from_json(kind, json.dumps(stored))
