"""The tree of a Verilog-A module. Local variables carry their block's name, so all names are unique."""

from dataclasses import dataclass, field

from studio.modeling.sources import Place


@dataclass(slots=True)
class Literal:
    value: float | str
    integer: bool = False


@dataclass(slots=True)
class Name:
    name: str
    place: Place
    index: "Expression | None" = None


@dataclass(slots=True)
class Operation:
    """With one, two or three operands; "?" is the conditional, and "{" a list."""

    operator: str
    operands: "list[Expression]"
    place: Place


@dataclass(slots=True)
class Call:
    name: str
    arguments: "list[Expression]"
    place: Place


@dataclass(slots=True)
class Access:
    """V(a, b), I(branch) and the like. I(<a>), the current into a port, has `of_port`."""

    potential: bool
    names: tuple[str, ...]
    place: Place
    of_port: bool = False


Expression = Literal | Name | Operation | Call | Access


@dataclass(slots=True)
class Assignment:
    target: Name
    value: Expression


@dataclass(slots=True)
class Contribution:
    target: Access
    value: Expression


@dataclass(slots=True)
class If:
    condition: Expression
    then: "Block"
    otherwise: "Block"


@dataclass(slots=True)
class Case:
    subject: Expression
    choices: "list[tuple[list[Expression], Block]]"
    default: "Block"
    place: Place


@dataclass(slots=True)
class Loop:
    condition: Expression
    body: "Block"
    place: Place


@dataclass(slots=True)
class Stop:
    """$finish or $error. It does nothing here, but tells that a simulator would refuse these values."""

    place: Place


@dataclass(slots=True)
class Unsupported:
    """Refused only if it is reached."""

    construct: str
    place: Place


Statement = Assignment | Contribution | Call | If | Case | Loop | Stop | Unsupported
Block = list[Statement]


@dataclass(frozen=True)
class Interval:
    low: Expression
    high: Expression
    includes_low: bool = True
    includes_high: bool = True


@dataclass
class Declared:
    """A variable or a parameter. `type` is "real", "integer" or "string"; an array has `span`."""

    name: str
    type: str
    place: Place
    attributes: dict[str, str]
    default: Expression | None = None
    span: tuple[Expression, Expression] | None = None
    allowed: list[Interval] = field(default_factory=list)
    excluded: list[Interval] = field(default_factory=list)
    local: bool = False  # A localparam, which no card sets.


@dataclass
class Function:
    """Its result is the variable `result`. `arguments` maps each to "input", "output" or "inout"."""

    result: str
    arguments: dict[str, str]
    variables: list[str]
    body: Block


@dataclass
class Module:
    name: str
    place: Place
    ports: list[str] = field(default_factory=list)
    disciplines: dict[str, str] = field(default_factory=dict)  # of every node
    grounds: set[str] = field(default_factory=set)
    branches: dict[str, tuple[str, ...]] = field(default_factory=dict)
    parameters: dict[str, Declared] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    variables: dict[str, Declared] = field(default_factory=dict)
    functions: dict[str, Function] = field(default_factory=dict)
    body: Block = field(default_factory=list)
    calls: set[str] = field(default_factory=set)  # the names of all functions that it calls
    asked_if_given: set[str] = field(default_factory=set)  # the parameters that $param_given names
