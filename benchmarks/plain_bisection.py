"""Headroom by plain bisection, in pandapower and in OpenDSS, with none of this project's code.

A limit that the base load breaks may be worsened by the margin that results allow.
"""

import numpy as np

VOLTAGE_MARGIN_PU = 1e-4
RATING_MARGIN = 1e-3
UNBALANCE_MARGIN_PERCENT = 1e-2
_TURN = np.exp(2j * np.pi / 3 * np.arange(3))


def allowed(base, limit, margin):
    return np.where(base <= limit + 1e-9, limit + 1e-9, np.where(base > limit + margin, base, limit) + margin)


class Bisection:
    def most_kw(self, bus, precision, low=0.0, high=None):
        """A load that fits and one that does not. Without `high`, it doubles from 100 kW until one fails."""
        if high is None:
            high = 100.0
            while self.fits(bus, high):
                low = high
                high *= 2
        while high - low > max(precision * low, 1e-6):
            middle = (low + high) / 2
            if self.fits(bus, middle):
                low = middle
            else:
                high = middle
        return low, high


class FeederBisection(Bisection):
    """Voltages of 0.9 to 1.1 pu, and the lines' currents."""

    def __init__(self, network_json, load_scale=1.0):
        import pandapower as pp

        self.net = net = pp.from_json_string(network_json)
        net.load["scaling"] = load_scale
        self.probe = pp.create_load(net, net.bus.index[0], 0.0)
        sizes = [len(net.bus), len(net.bus), len(net.line)]
        margin = np.repeat([VOLTAGE_MARGIN_PU, VOLTAGE_MARGIN_PU, RATING_MARGIN], sizes)
        self.allowed = allowed(self.usage(), np.repeat([-0.9, 1.1, 1.0], sizes), margin)

    def usage(self):
        import pandapower as pp

        try:
            pp.runpp(self.net, tolerance_mva=1e-9, numba=False)
        except pp.LoadflowNotConverged:
            return np.inf
        pu = self.net.res_bus.vm_pu
        return np.concatenate([-pu, pu, self.net.res_line.loading_percent.fillna(0) / 100])

    def fits(self, bus, kw):
        """`bus` is its index in pandapower."""
        self.net.load.loc[self.probe, ["bus", "p_mw"]] = bus, kw / 1000
        return bool((self.usage() <= self.allowed).all())


class CircuitBisection(Bisection):
    """For earthed wye systems. The controls rest under the base load, and answer each load from there.

    A load stands ready at every bus that will be tried, so that moving on to the next costs nothing.
    """

    def __init__(self, script, buses, load_scale=1.0):
        from dss import DSS

        DSS.AllowChangeDir = False
        self.engine = DSS.NewContext()
        self.engine.Text.Commands(script)
        self.circuit = circuit = self.engine.ActiveCircuit
        self.engine.Text.Command = "makebuslist"
        self.loads = {bus: self._add_loads(bus) for bus in buses}
        self.engine.Text.Command = f"set tolerance=1e-8 maxiterations=300 maxcontroliter=200 loadmult={load_scale}"
        circuit.Solution.Solve()
        self.taps = [(each.Name, each.TapNumber) for each in circuit.RegControls]
        self.states = [(each.Name, each.States) for each in circuit.Capacitors]
        self._find_meters()
        base = self.usage()
        sizes = [circuit.NumNodes, circuit.NumNodes, len(self.triples)]
        sizes.append(len(base) - sum(sizes))
        margin = np.repeat([VOLTAGE_MARGIN_PU, VOLTAGE_MARGIN_PU, UNBALANCE_MARGIN_PERCENT, RATING_MARGIN], sizes)
        self.allowed = allowed(base, np.repeat([-0.95, 1.05, 3.0, 1.0], sizes), margin)

    def _add_loads(self, bus):
        self.circuit.SetActiveBus(bus)
        kv = self.circuit.ActiveBus.kVBase
        names = {f"probe_{bus}_{node}": node for node in self.circuit.ActiveBus.Nodes}
        for name, node in names.items():
            steady = "model=1 vminpu=0 vlowpu=0 vmaxpu=9 status=fixed"
            self.engine.Text.Command = f"new load.{name} bus1={bus}.{node} phases=1 kv={kv} kw=0 pf=1 {steady}"
        return list(names)

    def _find_meters(self):
        """Per conductor: its node, and the share of a rating that one amp, or one volt-amp, is."""
        circuit = self.circuit
        place = {name: at for at, name in enumerate(circuit.AllNodeNames)}
        threes = [bus for bus in circuit.AllBusNames if all(f"{bus}.{node}" in place for node in "123")]
        self.triples = np.array([[place[f"{bus}.{node}"] for node in "123"] for bus in threes])
        rows = []
        starts = []
        for name in circuit.PDElements.AllNames:
            circuit.SetActiveElement(name)
            element = circuit.ActiveCktElement
            width = element.NumConductors
            count = width * element.NumTerminals
            kind = name.lower().partition(".")[0]
            if not element.Enabled or kind not in ("line", "transformer"):
                rows += [(0, 0.0, 0.0)] * count
                continue
            buses = np.repeat([bus.partition(".")[0].lower() for bus in element.BusNames], width)
            nodes = [place.get(f"{bus}.{node}", -1) for bus, node in zip(buses, element.NodeOrder, strict=True)]
            starts.append((len(rows), width, element.NumTerminals))
            if kind == "line":
                rating = element.NormalAmps
                rows += [(node, 0.0 if rating == 400 else 1 / rating, 0.0) for node in nodes]
                continue
            phases = element.NumPhases
            circuit.Transformers.Name = name.partition(".")[2]
            for at, node in enumerate(nodes):
                circuit.Transformers.Wdg = at // width + 1
                is_measured = node >= 0 and not circuit.Transformers.IsDelta
                rows.append((node, 0.0, is_measured * phases / (1000 * circuit.Transformers.kVA)))
        node, self.per_amp, self.per_volt_amp = np.array(rows).T
        self.node = node.astype(int)
        # A phase of a branch is one limit, at whichever of its terminals carries most.
        self.phase = np.zeros(len(rows), int)
        for start, width, terminals in starts:
            is_split = width == 2 and self.per_volt_amp[start : start + width * terminals].any()
            self.phase[start : start + width * terminals] = start + np.tile(np.arange(width), terminals) * (
                not is_split
            )

    def usage(self):
        circuit = self.circuit
        pu = circuit.AllBusVmagPu
        volts = circuit.AllBusVolts.view(complex)
        unbalance = 100 * np.abs(volts[self.triples] @ _TURN.conj()) / np.abs(volts[self.triples] @ _TURN)
        amps = np.abs(circuit.PDElements.AllCurrents.view(complex))
        loading = np.zeros(len(amps))
        np.maximum.at(loading, self.phase, amps * (self.per_amp + self.per_volt_amp * np.abs(volts[self.node])))
        return np.concatenate([-pu, pu, unbalance, loading])

    def fits(self, bus, kw):
        from dss import DSSException

        self._draw(bus, kw)
        try:
            self.circuit.Solution.Solve()
            fits = self.circuit.Solution.Converged and bool((self.usage() <= self.allowed).all())
        except DSSException:  # the controls never came to rest
            fits = False
        self._draw(bus, 0.0)
        self._put_controls_back()
        return fits

    def _draw(self, bus, kw):
        for name in self.loads[bus]:
            self.circuit.Loads.Name = name
            self.circuit.Loads.kW = kw / len(self.loads[bus])

    def _put_controls_back(self):
        """Only those that moved, as any change makes the engine build its matrix again."""
        circuit = self.circuit
        if not circuit.Solution.Converged:
            self.engine.Text.Command = "clearbusmarkers"  # any command lifts the engine's abort
            circuit.Solution.SolveDirect()
        for name, tap in self.taps:
            circuit.RegControls.Name = name
            if circuit.RegControls.TapNumber != tap:
                circuit.RegControls.TapNumber = tap
        for name, states in self.states:
            circuit.Capacitors.Name = name
            if (circuit.Capacitors.States != states).any():
                circuit.Capacitors.States = states
                element = circuit.ActiveCktElement
                (element.Close if states.any() else element.Open)(1, 0)
