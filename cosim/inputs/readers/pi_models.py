"""A pandapower network from plain buses and pi-model branches."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.inputs.readers.pandapower_files import empty_network

_UNRATED = 99999.0


def build_network(buses: pd.DataFrame, branches: pd.DataFrame) -> Any:
    """NaN marks a bus that is no source and a branch that has no rating.

    buses: label, kv, in_service, source_pu, min_pu, max_pu, and complex load_kva, generation_kva, shunt_kva;
    optionally source_kva, lon and lat.
    branches: start and end (rows of `buses`), closed, complex ohms and total siemens as seen from the end,
    tap and shift at the start, is_transformer, rating_a, rating_kva; optionally length_km.
    One at a bus out of service is open. A line without a length is 1 km long, and is marked `length_assumed`.
    Either may have a nameplate_kva, of a source or a transformer.
    """
    import pandapower as pp

    net = empty_network()
    kv = buses.kv.to_numpy()
    pp.create_buses(net, len(buses), kv, in_service=buses.in_service.to_numpy())
    net.bus = net.bus.assign(label=buses.label, min_vm_pu=buses.min_pu, max_vm_pu=buses.max_pu)
    net.bus = net.bus.assign(**{axis: buses[axis] for axis in ("lon", "lat") if axis in buses})
    for bus, vm_pu in buses.source_pu.dropna().items():
        pp.create_ext_grid(net, bus, vm_pu=vm_pu)
    if "source_kva" in buses:
        net.ext_grid["rating_kva"] = buses.source_kva.to_numpy()[net.ext_grid.bus]
    if "nameplate_kva" in buses:
        net.ext_grid["nameplate_kva"] = buses.nameplate_kva.to_numpy()[net.ext_grid.bus]

    if branches.empty:
        branches = branches.assign(start=0, end=0, closed=True, siemens=0.0)
    live = buses.in_service.to_numpy()
    branches = branches.assign(closed=branches.closed & live[branches.start] & live[branches.end])
    is_switch = (branches.ohms == 0) & (branches.siemens == 0) & ~branches.is_transformer
    if len(switches := branches[is_switch]):
        pp.create_switches(
            net, switches.start.to_numpy(), switches.end.to_numpy(), "b", closed=switches.closed.to_numpy()
        )
        net.switch["in_ka"] = switches.rating_a.to_numpy() / 1000
        net.switch["rating_kva"] = switches.rating_kva.to_numpy()
    if len(lines := branches[~is_switch & ~branches.is_transformer]):
        stated_km = lines.reindex(columns=["length_km"]).length_km.to_numpy(float)
        has_length = stated_km > 0
        km = np.where(has_length, stated_km, 1.0)
        ohms_per_km = lines.ohms.to_numpy() / km
        pp.create_lines_from_parameters(
            net,
            lines.start.to_numpy(),
            lines.end.to_numpy(),
            km,
            ohms_per_km.real,
            ohms_per_km.imag,
            lines.siemens.to_numpy() / km / (2 * np.pi * net.f_hz) * 1e9,
            (lines.rating_a / 1000).fillna(_UNRATED).to_numpy(),
            in_service=lines.closed.to_numpy(),
        )
        net.line["rating_kva"] = lines.rating_kva.to_numpy()
        net.line["length_assumed"] = ~has_length
    shunt_kva = buses.shunt_kva.to_numpy(complex).copy()
    for row in branches[branches.is_transformer].itertuples():
        mva = row.rating_kva / 1000 if np.isfinite(row.rating_kva) else _UNRATED
        percent = 100 * row.ohms * mva / kv[row.end] ** 2
        pp.create_transformer_from_parameters(
            net,
            row.start,
            row.end,
            mva,
            kv[row.start] * row.tap,
            kv[row.end],
            vkr_percent=percent.real,
            vk_percent=np.copysign(abs(percent), percent.imag),
            pfe_kw=0,
            i0_percent=0,
            shift_degree=row.shift,
            in_service=row.closed,
        )
        # pandapower's transformers cannot hold charging, so it goes to the buses at either end.
        charging_kva = -500j * row.siemens * kv[row.end] ** 2 * row.closed
        shunt_kva[[row.start, row.end]] += [charging_kva / row.tap**2, charging_kva]
    if branches.is_transformer.any():
        net.trafo["rating_a"] = branches.rating_a[branches.is_transformer].to_numpy()
        # Here sn_mva is the limit, so the nameplate is kept beside it: 0 if the file gives none.
        nameplate_kva = branches.reindex(columns=["nameplate_kva"]).nameplate_kva.fillna(0.0)
        net.trafo["nameplate_kva"] = nameplate_kva[branches.is_transformer].to_numpy()

    for create, kva in (
        (pp.create_loads, buses.load_kva.to_numpy(complex)),
        (pp.create_sgens, buses.generation_kva.to_numpy(complex)),
        (pp.create_shunts, shunt_kva),
    ):
        if len(at := np.flatnonzero(kva)):
            create(net, at, p_mw=kva[at].real / 1000, q_mvar=kva[at].imag / 1000)
    return net
