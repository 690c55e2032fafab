"""A device model: a checked declaration that can be evaluated."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from studio.errors import StudioError, suggest
from studio.files import parse_toml
from studio.modeling import cache
from studio.modeling.declaration import TABLES, Input, Origin, Output, Parameter, check_declaration
from studio.modeling.summary import Quantity, Summary
from studio.units import parse_value

if TYPE_CHECKING:
    from studio.modeling.system import System

Array = NDArray[np.float64]


def _as_text(declaration: Mapping[str, Any]) -> dict[str, Any]:
    """Symbols and sympy equations become text, so that there is one way to check and store a model."""
    plain = dict(declaration)
    for table in TABLES:
        entries = plain.get(table)
        if isinstance(entries, list | tuple):
            entries = {name: {} for name in entries}
        if isinstance(entries, Mapping):
            plain[table] = {str(getattr(name, "name", name)): entry for name, entry in entries.items()}
    equations = plain.get("equations", [])
    if isinstance(equations, Mapping):
        equations = list(equations.items())
    if isinstance(equations, list | tuple) and not all(isinstance(item, str) for item in equations):
        from studio.modeling.printing import equation_text

        plain["equations"] = [item if isinstance(item, str) else equation_text(item) for item in equations]
    return plain


class Model:
    """Equations with named inputs, outputs and parameters.

    Takes what a model file holds, as a dict or as keywords. An equation is text, a `sympy.Eq`,
    or a (left, right) pair. Raises StudioError, naming the fault, if the declaration is wrong.
    """

    def __init__(self, declaration: Mapping[str, Any] | None = None, /, **fields: Any) -> None:
        if not isinstance(declaration, Mapping | None):
            raise StudioError(
                "Model takes a declaration as a dict or as keywords. For a name or file, use load_model."
            )
        raw = _as_text({**(declaration or {}), **fields})
        self._build(raw, Origin(f"Model '{raw.get('name', '')}'"))

    @classmethod
    def from_toml(cls, text: str, label: str = "The declaration") -> "Model":
        """The model that the text of a model file declares; `label` names it in errors."""
        return _from_toml(text, label)

    def _build(self, raw: Mapping[str, Any], origin: Origin) -> None:
        self._origin = origin
        self.declaration = declared = check_declaration(raw, origin)
        self.name: str = declared.name
        self.description: str = declared.description
        self.device: str | None = declared.device
        self.inputs: dict[str, Input] = declared.inputs
        self.outputs: dict[str, Output] = declared.outputs
        self.parameters: dict[str, Parameter] = declared.parameters
        self.given = (*self.inputs, *self.parameters)

        key = declared.model_dump_json()
        stored = cache.fetch(key)
        summary = Summary.from_bytes(stored) if stored else self.system.summary
        if not stored:
            cache.store(key, summary.to_bytes())
        self.quantities: dict[str, Quantity] = summary.quantities
        self.intermediates: tuple[str, ...] = summary.intermediates
        self.notes: tuple[str, ...] = summary.notes

        # Kernels work in SI, so ranges, descriptions and the units of parameters do not affect them.
        solved = declared.model_dump(include={"equations", "circuit", "constants", "outputs", "internal"})
        self.fingerprint = hashlib.sha256(
            json.dumps([solved, list(self.inputs), self.given]).encode()
        ).hexdigest()

    @cached_property
    def system(self) -> "System":
        from studio.modeling.system import build_system

        try:
            return build_system(self.declaration, self._origin)
        except RecursionError:
            raise self._origin.error("the equations are nested too deeply.") from None

    def __repr__(self) -> str:
        inputs, outputs = ", ".join(self.inputs), ", ".join(self.outputs)
        return f"<Model {self.name}: {inputs} -> {outputs}; {', '.join(self.parameters)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.to_dict(),)

    def to_dict(self) -> dict[str, Any]:
        """The declaration, in types that JSON and TOML can hold."""
        declaration = self.declaration.model_dump(exclude_defaults=True)
        plain: dict[str, Any] = json.loads(
            json.dumps(declaration), parse_constant=lambda word: str(float(word))
        )
        return plain

    def to_toml(self) -> str:
        """The text of a model file."""
        import tomli_w

        return self._origin.text or tomli_w.dumps(self.to_dict())

    def table(self) -> list[tuple[str, str, str, str, str]]:
        """Name, kind, unit, range or value, and description of each quantity."""
        rows = []
        for name, quantity in self.quantities.items():
            kind, detail = "output" if name in self.outputs else "intermediate", ""
            if name in self.inputs:
                default = self.inputs[name].default
                kind, detail = "input", "" if default is None else f"{default:g} unless given"
            elif (entry := self.parameters.get(name)) and entry.fixed:
                kind, detail = (
                    "fixed parameter",
                    "must be given" if entry.value is None else f"{entry.value:g}",
                )
            elif entry:
                kind, detail = "parameter", f"{entry.min:g} to {entry.max:g}"
            rows.append((name, kind, quantity.symbol, detail, quantity.description))
        return rows

    def latex(self) -> list[str]:
        """The equations, typeset."""
        from studio.modeling.printing import latex

        # A circuit's guarded resistances and noise sums follow from its laws, and would bury them.
        shown = [
            item
            for item in self.system.equations
            if item.checked or not str(item.left).startswith(("r_", "S_"))
        ]
        return [latex(item.left, item.right) for item in shown if item.checked or not item.right.is_Symbol]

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
        from studio.modeling.kernels import compute

        wanted = (
            [outputs] if isinstance(outputs, str) else list(outputs or (*self.outputs, *self.intermediates))
        )
        model, names = self.with_expressions(wanted)
        given, shape = model.arrange(values, names, polarity)
        solved = list(dict.fromkeys([*model.outputs, *model.intermediates, *names]))
        rows = dict(zip(solved, compute(model, solved, given)[0], strict=True))
        result = {
            text: model.quantities[name].from_equations(rows[name], polarity)
            for text, name in zip(wanted, names, strict=True)
        }
        for text in (wanted if outputs else self.outputs) if strict else ():
            model._require_solution(text, result[text], given, values, polarity)
        return {text: row.reshape(shape) for text, row in result.items()}

    def evaluate_plain(self, values: Mapping[str, Any], polarity: int = 1) -> dict[str, Array]:
        """`evaluate` without JAX, for the simulated bench: no derivatives, and NaN for no solution."""
        from studio.modeling.backend import Backend
        from studio.modeling.evaluation import Evaluation

        given, shape = self.arrange(values, list(self.outputs), polarity)
        at = Evaluation(self.system, Backend(), dict(zip(self.given, given, strict=True)))
        result = {}
        for name in (*self.outputs, *self.intermediates):
            try:
                with np.errstate(all="ignore"):
                    row = np.broadcast_to(at.value(name), given.shape[1:])
            except NotImplementedError:
                continue
            result[name] = self.quantities[name].from_equations(row, polarity).reshape(shape)
        return result

    def with_expressions(self, texts: Sequence[str]) -> tuple["Model", list[str]]:
        """This model with an intermediate for each text that is not yet a name, and the name of each."""
        for text in texts:
            if text not in self.quantities and (not isinstance(text, str) or text.isidentifier()):
                raise StudioError(f"{self.name} has no '{text}'. {suggest(text, self.quantities)}")
        new = {text: f"expression_{i + 1}" for i, text in enumerate(texts) if text not in self.quantities}
        if not new:
            return self, list(texts)
        equations = [*self.declaration.equations, *(f"{name} = {text}" for text, name in new.items())]
        return from_dict({**self.to_dict(), "equations": equations}), [new.get(text, text) for text in texts]

    def arrange(
        self, values: Mapping[str, Any], names: Sequence[str], polarity: int
    ) -> tuple[Array, tuple[int, ...]]:
        """The rows that kernels take for working out `names`, and the shape that the points had."""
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
        rows = [
            self.quantities[name].to_equations(self._numbers(name, values[name]), polarity)
            if values.get(name) is not None
            else self.quantities[name].to_equations(np.nan if defaults[name] is None else defaults[name])
            for name in self.given
        ]
        try:
            shape = np.broadcast_shapes(*map(np.shape, rows))
        except ValueError:
            shapes = ", ".join(
                f"{name} {np.shape(row)}" for name, row in zip(self.given, rows, strict=True) if np.ndim(row)
            )
            raise StudioError(f"These arrays do not have matching shapes: {shapes}.") from None
        given = np.empty((len(rows), *shape))
        for i, row in enumerate(rows):
            given[i] = row
        return given.reshape(len(rows), int(np.prod(shape))), shape

    def _numbers(self, name: str, value: Any) -> Any:
        if isinstance(value, str):
            return parse_value(value, self.quantities[name].symbol, name)
        try:
            return np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise StudioError(f"{name} must be a number or an array of numbers.") from None

    def _require_solution(
        self, text: str, row: Array, given: Array, values: Mapping[str, Any], polarity: int
    ) -> None:
        bad = np.flatnonzero(~np.isfinite(row))
        if bad.size:
            point = ", ".join(
                f"{name} = {self.quantities[name].from_equations(given[i, bad[0]], polarity):g}"
                for i, name in enumerate(self.given)
                if name in self.inputs or np.ndim(values.get(name, 0))
            )
            raise StudioError(
                f"{self.name} has no solution for {text} at {bad.size} of {row.size} points, first at {point}."
            )


@lru_cache(maxsize=128)
def _from_toml(text: str, label: str) -> Model:
    model = object.__new__(Model)
    model._build(parse_toml(text, label), Origin(label, text))
    return model


@lru_cache(maxsize=128)
def _from_json(text: str) -> Model:
    return Model(json.loads(text))


def from_dict(declaration: Mapping[str, Any]) -> Model:
    """`Model(declaration)` for plain data, reusing the work if it has been seen before."""
    return _from_json(json.dumps(declaration))
