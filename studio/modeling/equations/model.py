"""The kind of model that is declared as equations. sympy is imported only if the cache does not know it."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from studio.errors import StudioError
from studio.files import parse_toml
from studio.modeling import cache
from studio.modeling.backend import Backend
from studio.modeling.entries import part_names
from studio.modeling.equations.declaration import TABLES, Origin, check_declaration
from studio.modeling.equations.extending import made_whole
from studio.modeling.equations.summary import Summary
from studio.modeling.model import Array, Model, Rows, from_dict

if TYPE_CHECKING:
    from studio.modeling.equations.evaluation import Evaluation
    from studio.modeling.equations.system import System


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
        from studio.modeling.equations.printing import equation_text

        plain["equations"] = [item if isinstance(item, str) else equation_text(item) for item in equations]
    return plain


class EquationModel(Model):
    """What `Model(declaration)` builds."""

    kind = "equations"
    _text = ""  # of its file, if that says it all

    def __init__(self, declaration: Mapping[str, Any] | None = None, /, **fields: Any) -> None:
        if not isinstance(declaration, Mapping | None):
            raise StudioError(
                "Model takes a declaration as a dict or as keywords. For a name or file, use load_model."
            )
        raw = _as_text({**(declaration or {}), **fields})
        origin = Origin(f"Model '{raw.get('name', '')}'")
        self._build(made_whole(raw, None, origin), origin)

    @classmethod
    def from_toml(
        cls, text: str, label: str = "The declaration", folder: Path | None = None
    ) -> "EquationModel":
        """The model that the text of a model file declares; `label` names it in errors."""
        raw = parse_toml(text, label) if "extends" in text else {}
        whole = made_whole(raw, folder, Origin(label, text))
        return _from_toml(text, label, None if whole is raw else json.dumps(whole, default=str))

    def _build(self, raw: Mapping[str, Any], origin: Origin) -> None:
        self._origin = origin
        self.declaration = declared = check_declaration(raw, origin)
        self.name, self.description, self.device = declared.name, declared.description, declared.device
        self.validity, self.source = declared.validity, declared.source
        self.inputs, self.outputs, self.parameters = declared.inputs, declared.outputs, declared.parameters

        key = declared.model_dump_json()
        stored = cache.fetch(key)
        summary = Summary.from_bytes(stored) if stored else self.system.summary
        if not stored:
            cache.store(key, summary.to_bytes())
        self.quantities = summary.quantities
        self.intermediates = summary.intermediates
        self.notes, self.remarks, self.constants = summary.notes, summary.remarks, summary.constants
        self.complex_names, self.parts, self.time = summary.complex_names, summary.parts, summary.time
        self._has_costly_loops = summary.has_costly_loops
        self.outputs = {
            part: entry
            for name, entry in declared.outputs.items()
            for part in (part_names(name) if name in self.complex_names else [name])
        }

        # Kernels work in SI, so ranges, descriptions and the units of parameters do not affect them.
        solved = declared.model_dump(
            include={"equations", "circuit", "constants", "outputs", "internal", "states", "tables"}
        )
        inputs = {name: entry.unit for name, entry in self.inputs.items()}
        self.fingerprint = hashlib.sha256(json.dumps([solved, inputs, self.given]).encode()).hexdigest()

    @property
    def small(self) -> bool:
        """A loop is compiled once for all derivatives by the route of large models, and else once for each."""
        return super().small and not self._has_costly_loops

    def compute(
        self, names: Sequence[str], given: Rows, by: Sequence[str] = (), along: Sequence[str] = ()
    ) -> Array:
        from studio.modeling.equations.curves import compute_along

        asked = by
        if by and self._has_costly_loops and super().small:
            # By all parameters, so that another choice of free ones compiles nothing.
            by = list(dict.fromkeys([*self.parameters, *by]))
        layers = (
            compute_along(self, names, given, by, along)
            if self.time
            else super().compute(names, given, by, along)
        )
        return layers if by is asked else layers[[0, *(1 + by.index(name) for name in asked)]]

    def evaluate(
        self,
        values: Mapping[str, Any],
        outputs: Sequence[str] | None = None,
        *,
        polarity: int = 1,
        strict: bool = True,
    ) -> dict[str, Array]:
        """Complex quantities are complex arrays. States move along the axis on which their time does."""
        if self.time is not None:
            from studio.modeling.equations.curves import time_axis

            if (axis := time_axis(values, self.time)) != -1:
                turned = {
                    name: np.moveaxis(np.array(own, ndmin=-axis), axis, -1) if np.ndim(own) else own
                    for name, own in values.items()
                }
                found = self.evaluate(turned, outputs, polarity=polarity, strict=strict)
                return {name: np.moveaxis(own, -1, axis) for name, own in found.items()}
        if not outputs:
            found = super().evaluate(values, polarity=polarity, strict=strict)
            return found | {name: _joined(found, name) for name in self.complex_names}
        texts = [outputs] if isinstance(outputs, str) else list(outputs)
        model, names = self.with_expressions(texts)
        split = [text for text, name in zip(texts, names, strict=True) if name in model.complex_names]
        real = [part for text in texts for part in (part_names(text) if text in split else [text])]
        found = super().evaluate(values, real, polarity=polarity, strict=strict)
        return {text: _joined(found, text) if text in split else found[text] for text in texts}

    @cached_property
    def system(self) -> "System":
        from studio.modeling.equations.system import build_system

        try:
            return build_system(self.declaration, self._origin)
        except RecursionError:
            raise self._origin.error("the equations are nested too deeply.") from None

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "EquationModel":
        return cls(stored)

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

        return self._text or tomli_w.dumps(self.to_dict())

    def latex(self) -> list[str]:
        """The equations, typeset."""
        from studio.modeling.equations.printing import latex

        # A circuit's guarded resistances and noise sums follow from its laws, and would bury them.
        shown = [
            item
            for item in self.system.equations
            if item.checked or not str(item.left).startswith(("r_", "S_"))
        ]
        return [latex(item.left, item.right) for item in shown if item.checked or not item.right.is_Symbol]

    def evaluation(self, backend: Backend, given: Mapping[str, Any]) -> "Evaluation":
        from studio.modeling.equations.evaluation import Evaluation

        return Evaluation(self.system, backend, given)

    def trace(self, names: Sequence[str], given: Mapping[str, Any]) -> list[Any]:
        return self.trace_with_slopes(names, given, ())[0]

    def trace_with_slopes(
        self, names: Sequence[str], given: Mapping[str, Any], by: Sequence[str]
    ) -> tuple[list[Any], list[list[Any]]]:
        """Each derivative works out again only what its parameter moves."""
        from studio.modeling.jax_backend import JAX

        at = self.evaluation(JAX, given)
        return [at.value(name) for name in names], [at.derivatives(names, name) for name in by]

    def evaluate_plain(self, values: Mapping[str, Any], polarity: int = 1) -> dict[str, Array]:
        """Without JAX. Quantities that hold a derivative are left out."""
        if self.time is not None:
            return super().evaluate_plain(values, polarity)
        given, shape = self.arrange(values, list(self.outputs), polarity)
        at = self.evaluation(Backend(), dict(zip(self.given, given, strict=True)))
        result = {}
        for name in (*self.outputs, *self.intermediates):
            try:
                with np.errstate(all="ignore"):
                    row = np.broadcast_to(at.value(name), given.shape[1:])
            except NotImplementedError:
                continue
            result[name] = self.quantities[name].from_equations(row, polarity).reshape(shape)
        return result

    # Further equations join the model's own, where other kinds need a wrapper. So a tie may use an
    # intermediate or an output, as in self-heating, and is exported and typeset with the rest.

    def with_ties(self, ties: Mapping[str, str], new: Iterable[str] = ()) -> Model:
        declaration = self.to_dict()
        internal = declaration.setdefault("internal", {})
        for name in ties:
            entry = declaration["parameters"].pop(name)
            kept = {key: entry[key] for key in ("unit", "description") if key in entry}
            internal[name] = kept | {"mirror": self.quantities[name].mirror}
        declaration["parameters"] |= {name: {} for name in new}
        return _defining(declaration, ties)

    def with_definitions(self, definitions: Mapping[str, str]) -> Model:
        return _defining(self.to_dict(), definitions)

    def turned_round(self, inputs: Sequence[str], outputs: Sequence[str]) -> "EquationModel":
        """The same equations, solved for these `inputs` where these `outputs` are given: I(V) from V(I)."""
        declaration = self.to_dict()
        for names, source, target in ((inputs, "inputs", "outputs"), (outputs, "outputs", "inputs")):
            for name in names:
                del declaration[source][name]
                declaration[target][name] = {"unit": self.quantities[name].symbol, "mirror": True}
        return EquationModel(declaration)


def _joined(found: Mapping[str, Array], name: str) -> Any:
    real, imaginary = part_names(name)
    return found[real] + 1j * found[imaginary]


def _defining(declaration: Mapping[str, Any], definitions: Mapping[str, str]) -> Model:
    added = [f"{name} = {expression}" for name, expression in definitions.items()]
    return from_dict({**declaration, "equations": [*declaration.get("equations", []), *added]})


def equations_of(model: Model, purpose: str) -> EquationModel:
    """`model`, for a `purpose` that needs its equations, such as "be exported to SPICE"."""
    if not isinstance(model, EquationModel):
        raise StudioError(f"{model.name} cannot {purpose}: it is not declared as equations.")
    return model


@lru_cache(maxsize=128)
def _from_toml(text: str, label: str, whole: str | None) -> EquationModel:
    """`whole` is the declaration as JSON, if the text extends another."""
    model = object.__new__(EquationModel)
    model._build(json.loads(whole) if whole else parse_toml(text, label), Origin(label, text))
    model._text = "" if whole else text
    return model
