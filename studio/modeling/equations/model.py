"""The kind of model that is declared as equations. sympy is imported only if the cache does not know it."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from studio.errors import StudioError
from studio.files import parse_toml
from studio.modeling import cache
from studio.modeling.backend import Backend
from studio.modeling.equations.declaration import TABLES, Origin, check_declaration
from studio.modeling.equations.summary import Summary
from studio.modeling.model import Array, Model, from_dict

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

    def __init__(self, declaration: Mapping[str, Any] | None = None, /, **fields: Any) -> None:
        if not isinstance(declaration, Mapping | None):
            raise StudioError(
                "Model takes a declaration as a dict or as keywords. For a name or file, use load_model."
            )
        raw = _as_text({**(declaration or {}), **fields})
        self._build(raw, Origin(f"Model '{raw.get('name', '')}'"))

    @classmethod
    def from_toml(cls, text: str, label: str = "The declaration") -> "EquationModel":
        """The model that the text of a model file declares; `label` names it in errors."""
        return _from_toml(text, label)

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

        # Kernels work in SI, so ranges, descriptions and the units of parameters do not affect them.
        solved = declared.model_dump(include={"equations", "circuit", "constants", "outputs", "internal"})
        self.fingerprint = hashlib.sha256(
            json.dumps([solved, list(self.inputs), self.given]).encode()
        ).hexdigest()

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

        return self._origin.text or tomli_w.dumps(self.to_dict())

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


def _defining(declaration: Mapping[str, Any], definitions: Mapping[str, str]) -> Model:
    added = [f"{name} = {expression}" for name, expression in definitions.items()]
    return from_dict({**declaration, "equations": [*declaration.get("equations", []), *added]})


def equations_of(model: Model, purpose: str) -> EquationModel:
    """`model`, for a `purpose` that needs its equations, such as "be exported to SPICE"."""
    if not isinstance(model, EquationModel):
        raise StudioError(f"{model.name} cannot {purpose}: it is not declared as equations.")
    return model


@lru_cache(maxsize=128)
def _from_toml(text: str, label: str) -> EquationModel:
    model = object.__new__(EquationModel)
    model._build(parse_toml(text, label), Origin(label, text))
    return model
