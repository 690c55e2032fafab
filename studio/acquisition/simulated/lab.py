"""Builds the simulated instruments that a plan names, and cables them together."""

from collections.abc import Collection

from studio.acquisition.plan import Plan, Wire
from studio.acquisition.profiles.common import Profile
from studio.acquisition.resources import instrument_key, is_socket
from studio.acquisition.simulated import amplified, flex, lcr, smus, thermostat
from studio.acquisition.simulated.backend import manager_of
from studio.acquisition.simulated.circuit import Circuit
from studio.acquisition.simulated.instrument import Instrument
from studio.acquisition.simulated.port import Port
from studio.errors import StudioError, suggest

_SIMULATORS: dict[str, dict[str, type[Instrument]]] = {
    "smu": {
        "keithley-2400": smus.Keithley2400,
        "keithley-2450": smus.Keithley2450,
        "keithley-2600b": smus.Keithley2600B,
        "keysight-b2900": smus.KeysightB2900,
        "keysight-b1500": flex.KeysightB1500,
        "hp-4156": flex.Hp4156,
        "keithley-4200a": flex.Keithley4200,
    },
    "lcr": {"keysight-e4980a": lcr.E4980A, "hp-4284a": lcr.Hp4284A},
    "thermostat": {"lakeshore-336": thermostat.LakeShore336},
    "amplifier": {"sr570": amplified.Sr570},
    "voltmeter": {"hp-3456a": amplified.Hp3456A},
    "switch": {"keysight-34970a": amplified.Keysight34970A},
    "analyser": {"sr785": amplified.Sr785},
}


class Lab:
    """`ports` is by resource, and `at` by place: a terminal's name, voltmeter, switch or analyser."""

    def __init__(self, plan: Plan) -> None:
        self.circuit = Circuit(plan)
        self.ports: dict[str, Port] = {}
        self.at: dict[str, Port] = {}
        for wire in plan.wires:
            if wire.place not in self.at:
                sharing = [
                    w for w in plan.wires if instrument_key(w.resource) == instrument_key(wire.resource)
                ]
                port = self.ports[wire.resource] = Port(self._instrument(plan, sharing))
                self.at |= {each.place: port for each in sharing}
        self._cable(plan)
        self._spoil(plan)
        self.manager = manager_of(self.ports)

    def _instrument(self, plan: Plan, wires: list[Wire[Profile]]) -> Instrument:
        profile = wires[0].profile
        known = _SIMULATORS[profile.kind]
        if profile.simulator not in known:
            raise StudioError(
                f"To be simulated, {wires[0].instrument} needs the key simulator, "
                f"naming the instrument whose protocol it speaks: {', '.join(known)}."
            )
        outputs = {
            wire.channel: self.circuit.outputs[wire.place] for wire in wires if wire.place in plan.sources
        }
        instrument = known[profile.simulator](self.circuit, outputs)
        instrument.identity = profile.simulator_identity or instrument.identity
        if isinstance(instrument, flex.Keithley4200) and is_socket(wires[0].resource):
            instrument.acknowledgement, instrument.reply_end = "ACK", "\0"
        return instrument

    def _cable(self, plan: Plan) -> None:
        instruments = {place: port.instrument for place, port in self.at.items()}
        amplifiers = {name: each for name, each in instruments.items() if isinstance(each, amplified.Sr570)}
        switch = instruments.get("switch")

        def at_the_voltmeter() -> list[amplified.Sr570]:
            if not isinstance(switch, amplified.Keysight34970A):
                return list(amplifiers.values())
            return [each for name, each in amplifiers.items() if plan.sources[name].channel in switch.closed]

        for instrument in instruments.values():
            if isinstance(instrument, amplified.Hp3456A):
                instrument.amplifiers = at_the_voltmeter
            elif isinstance(instrument, amplified.Sr785) and plan.noise:
                instrument.amplifier = amplifiers[plan.noise.terminal or ""]

    def _spoil(self, plan: Plan) -> None:
        """Leave sources on and plant faults, as the plan asks."""
        simulation, outputs = plan.declared.simulation, self.circuit.outputs
        for name, volts in simulation.left_on.items():
            _require(name, outputs, "simulation.left_on: there is no terminal")
            outputs[name].on, outputs[name].volts = True, volts
        for place, rate in simulation.baud_rates.items():
            _require(place, self.at, "simulation.baud_rates: there is nothing at")
            self.at[place].baud_rate = rate
        for fault in simulation.faults:
            place = fault.at or plan.swept or next(iter(plan.sources))
            _require(place, self.at, "simulation.faults: there is nothing at")
            if fault.reading and place in plan.amplifiers:
                place = "voltmeter"
            self.at[place].faults.append(fault)


def _require(name: str, known: Collection[str], complaint: str) -> None:
    if name not in known:
        raise StudioError(f"{complaint} '{name}'. {suggest(name, known)}")
