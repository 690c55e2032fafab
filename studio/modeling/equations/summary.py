"""What is known about a checked model without sympy: enough to fit it with kernels from the cache."""

import json
from dataclasses import astuple, dataclass

from studio.modeling.entries import Quantity
from studio.units import Unit


@dataclass(frozen=True)
class Summary:
    quantities: dict[str, Quantity]
    intermediates: tuple[str, ...]
    notes: tuple[str, ...]

    def to_bytes(self) -> bytes:
        rows = {name: astuple(quantity) for name, quantity in self.quantities.items()}
        return json.dumps([rows, self.intermediates, self.notes], default=sorted).encode()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Summary":
        rows, intermediates, notes = json.loads(content)
        quantities = {
            name: Quantity(
                symbol, Unit(factor, offset, tuple(dimension)), description, mirror, frozenset(depends)
            )
            for name, (symbol, (factor, offset, dimension), description, mirror, depends) in rows.items()
        }
        return cls(quantities, tuple(intermediates), tuple(notes))
