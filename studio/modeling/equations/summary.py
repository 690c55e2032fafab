"""What is known about a checked model without sympy: enough to fit it with kernels from the cache."""

import json
from dataclasses import astuple, dataclass
from typing import Any

from studio.findings import Remark
from studio.modeling.entries import Part, Quantity
from studio.units import Unit


@dataclass(frozen=True)
class Summary:
    quantities: dict[str, Quantity]
    intermediates: tuple[str, ...]
    notes: tuple[str, ...]
    remarks: tuple[Remark, ...]
    constants: dict[str, str]
    complex_names: tuple[str, ...]
    parts: dict[str, Part]
    time: str | None
    has_costly_loops: bool

    def to_bytes(self) -> bytes:
        rows = {name: astuple(quantity) for name, quantity in self.quantities.items()}
        remarks = [remark.to_dict() for remark in self.remarks]
        return json.dumps(vars(self) | {"quantities": rows, "remarks": remarks}, default=sorted).encode()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Summary":
        stored = json.loads(content)
        rows = stored.pop("quantities")
        quantities = {
            name: Quantity(
                symbol, Unit(factor, offset, tuple(dimension)), description, mirror, frozenset(depends)
            )
            for name, (symbol, (factor, offset, dimension), description, mirror, depends) in rows.items()
        }
        stored["parts"] = {name: Part(*part) for name, part in stored["parts"].items()}
        stored["remarks"] = [Remark.from_dict(remark) for remark in stored["remarks"]]
        rest: dict[str, Any] = {
            key: tuple(own) if isinstance(own, list) else own for key, own in stored.items()
        }
        return cls(quantities=quantities, **rest)
