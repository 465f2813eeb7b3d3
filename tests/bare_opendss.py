"""OpenDSS by itself, on the tests' own scripts, as an independent answer."""

from functools import cache

import numpy as np

from cosim.inputs.case.bundled import FOLDER

TOWN = (FOLDER / "three-phase-town/town.dss").read_text().replace("BusCoords bus-positions.csv", "")
STEADY_TOWN = TOWN.replace("daily=", "spectrum=defaultload !")  # its loads follow no daily shape
CHARGER = "model=1 vminpu=0 vlowpu=0 vmaxpu=9 status=fixed"


@cache
def _context():
    from dss import DSS

    DSS.AllowChangeDir = False
    return DSS.NewContext()


def bare(script):
    """The circuit, not yet solved. There is only one at a time."""
    engine = _context()
    engine.ClearAll()
    engine.Text.Commands(f"{script}\nset tolerance=1e-9 maxiterations=300 maxcontroliter=200")
    return engine.ActiveCircuit


def voltages(circuit):
    return dict(zip(circuit.AllNodeNames, circuit.AllBusVmagPu, strict=True))


def town_is_within_limits(circuit, margin=0.0):
    """Its voltages, its lines' currents and its unbalance. No test loads its transformers fully."""
    pu = np.array(circuit.AllBusVmagPu)
    shares = [np.abs(circuit.ActiveCktElement.Currents.view(complex)).max() / line.NormAmps for line in circuit.Lines]
    sequences = [bus.SeqVoltages for bus in circuit.Buses if bus.NumNodes == 3]
    shares += [negative / positive / 0.03 for _, positive, negative in sequences]
    return 0.95 - margin <= pu.min() and pu.max() <= 1.05 + margin and max(shares) <= 1 + margin


def most_kw(fits, high=20_000.0):
    low = 0.0
    while high - low > 1e-4 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low
