"""A Program as a Verilog-A module. It solves implicit equations itself, and so has no internal nodes."""

import textwrap
from typing import Any

import sympy as sp

from studio.export.expressions import Printer, number
from studio.export.names import comment
from studio.export.program import Let, Program, Roots, solve_linear, value_of
from studio.modeling.equations.functions import Log1p, Max

# Newton's method, stretched until the root is bracketed, then bisected in the exponent whenever it stalls.
_SEARCH = """\
{low} = -1e60; {high} = 1e60; {last} = 1e60; {boost} = 1.0; {count} = 0.0;
while ({count} < 200.0) begin
{body}
    {step} = (abs({residual}) < 1e60*abs({slope})) ? -{residual}/{slope} : ({residual} == 0.0 ? 0.0 : {blind});
    if ({step} > 0.0) {low} = {y}; else {high} = {y};
    if (abs({step}) <= 1e-11*abs({y}) + 1e-90 || {high} - {low} <= 1e-13*abs({y}) || abs({y}) > 1e50)
        {count} = 200.0;
    else if ({low} == -1e60 || {high} == 1e60) begin
        {boost} = (abs({step}) > 0.5*{last}) ? 2.0*{boost} : 1.0;
        {y} = {y} + {boost}*max(min({step}, 1.0 + 10.0*abs({y})), -1.0 - 10.0*abs({y}));
    end else if (abs({step}) < 0.5*{last} && {y} + {step} > {low} && {y} + {step} < {high})
        {y} = {y} + {step};
    else begin
        {y} = 1e-90*sinh(0.5*({asinh_low} + {asinh_high}));
        {step} = 0.0;
    end
    {last} = abs({step});
    {count} = {count} + 1.0;
end"""


class Module:
    def __init__(self, program: Program) -> None:
        self.program, constants = program, program.constants()
        self.print = Printer(lambda exponent: value_of(exponent, constants).is_integer())
        self.variables: list[Any] = []

    def text(self) -> str:
        program = self.program
        body = [f"{symbol} = V({first}, {second});" for symbol, (first, second) in program.voltages.items()]
        self.variables += program.voltages
        for step in program.steps:
            self.variables += [step.symbol] if isinstance(step, Let) else step.unknowns
            body += (
                [self._assign(step.symbol, step.expression)] if isinstance(step, Let) else self._roots(step)
            )
        flows = []
        for (first, second), current in program.currents.items():
            # Named for the port, and counted into it, for tools that read variables.
            port, direction = (second, -1) if first == "cathode" else (first, 1)
            capacitive = program.device.terminals.capacitive
            flows.append(program.symbol(f"{'C' if capacitive else 'I'}_{port}"))
            body.append(self._assign(flows[-1], direction * current))
            branch = ", ".join((first, second)[::direction])
            body.append(f"I({branch}) <+ {flows[-1]}{f'*ddt(V({branch}))' if capacitive else ''};")

        ports = ", ".join(program.ports)
        inner = [f"inout {ports};", f"electrical {ports};", ""]
        for parameter in program.parameters:
            inner += [*parameter.remark("//"), f"parameter real {parameter.symbol} = {parameter.value!r};"]
        inner += ["", *(f"(* retrieve *) real {flow};" for flow in flows)]
        inner += textwrap.wrap(f"real {', '.join(map(str, self.variables))};", 100, subsequent_indent="    ")
        for name, arguments, formula in self.print.definitions():
            inner += [
                "",
                f"analog function real {name};",
                f"    input {arguments};",
                f"    real {arguments};",
            ]
            inner += [f"    {name} = {formula};", "endfunction"]
        inner += ["", "analog begin", *_indented(body), "end"]
        lines = [line for remark in program.device.remarks for line in comment(remark, "//")]
        lines += ["", '`include "disciplines.vams"', "", f"module {program.name}({ports});"]
        return "\n".join([*lines, *_indented(inner), "endmodule", ""])

    def _assign(self, symbol: Any, expression: Any) -> str:
        return f"{symbol} = {self.print(expression)};"

    def _variable(self, wanted: str) -> Any:
        self.variables.append(self.program.symbol(wanted))
        return self.variables[-1]

    def _roots(self, step: Roots) -> list[str]:
        """Coupled unknowns are searches inside each other, so that each keeps its bracket."""
        unknowns = step.unknowns
        residuals = [self._variable(f"residual_{y}") for y in unknowns]
        slopes = [[self._variable(f"d{r}_d{y}") for y in unknowns] for r in residuals]

        def evaluate(level: int) -> list[str]:
            rows = range(level, len(unknowns))
            return [self._assign(residuals[level], step.residuals[level])] + [
                self._assign(slopes[i][k], _inside_domain(step.residuals[i]).diff(unknowns[k]))
                for i in rows
                for k in rows
                if level in (i, k)
            ]

        def search(level: int) -> list[str]:
            if level == len(unknowns):
                return []
            y = unknowns[level]
            own = {
                key: self._variable(f"{key}_{y}")
                for key in ("low", "high", "last", "boost", "count", "step", "slope")
            }
            whole, inner = (sp.Matrix(slopes)[k:, k:].det(method="laplace") for k in (level, level + 1))
            # The slope of this residual while the inner unknowns follow.
            follows = sp.Piecewise((whole / inner, sp.Ne(inner, 0)), (slopes[level][level], True))
            body = [*search(level + 1), *evaluate(level), self._assign(own["slope"], follows)]
            fields = {
                f"asinh_{end}": self.print.call("f_asinh", f"1e90*{own[end]}") for end in ("low", "high")
            }
            toward = f"({residuals[level]} > 0.0) == ({own['slope']} < 0.0)"
            text = _SEARCH.format(
                y=y,
                residual=residuals[level],
                body="\n".join(_indented(body)),
                blind=f"({toward} ? 1.0 : -1.0)*(1e-30 + abs({y}))",
                **own,
                **fields,
            )
            # Not from zero, where a square root has no slope.
            start = number(step.guesses[level] or 1e-30)
            # verilogae 1.0 cannot compile a loop that stands outside every condition.
            always = f"if (abs({next(iter(self.program.voltages), '$temperature')}) < 1e60) begin"
            return [f"{y} = {start};", always, *_indented(text.split("\n")), "end"]

        determinant = self.print(sp.Matrix(slopes).det(method="laplace"))
        # At the edge of a logarithm's domain the step is wild, and the search has the better answer.
        last_step = [
            f"    if (abs({change}) < 1e-3*abs({y}) + 1e-15) {y} = {y} - {change};"
            for y, change in zip(unknowns, map(self.print, solve_linear(slopes, residuals)), strict=True)
        ]
        return [
            f"// Solve for {', '.join(map(str, unknowns))}.",
            *search(0),
            "// One more Newton step carries the exact derivatives to the simulator.",
            *(f"{y} = 1e-100*floor(1e100*{y});" for y in unknowns),
            *(line for level in range(len(unknowns)) for line in evaluate(level)),
            f"if ({determinant} != 0.0) begin",
            *last_step,
            "end",
        ]


def _inside_domain(residual: Any) -> Any:
    """Logarithms level off where f_ln does, so that their slope cannot change sign."""
    residual = residual.replace(Log1p, lambda x: sp.log(1 + x))
    return residual.replace(sp.log, lambda x: sp.log(Max(x, sp.Float(1e-300))))


def _indented(lines: list[str]) -> list[str]:
    return [f"    {line}" if line else "" for line in lines]
