"""A pandapower network many times over. Most of a small power flow's time is overhead, which the copies share."""

import copy
from typing import Any

import numpy as np
import pandas as pd

_REFERENCES = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus", "element")
_MOST_BUSES = 4_000  # in all the copies
_MOST_COPIES = 32
_LEAST_FLOWS = 8  # of the copies, for them to be worth making
_MOST_INDEX = 100_000  # pandapower's lookups are as long as its highest index


class Copies:
    """Each table holds the first copy's rows, then the second's, and so on. One copy is the network itself."""

    def __init__(self, net: Any, steps: int) -> None:
        """As many as suit this many `steps`."""
        from pandapower.toolbox import pp_elements

        tables = [name for name in sorted(pp_elements(other_elements=False)) if len(net.get(name, ()))]
        tables += ["switch"] * ("switch" not in tables and len(net.switch) > 0)
        self._stride = 1 + max(int(net[name].index.max()) for name in tables)
        self.count = max(min(_MOST_BUSES // len(net.bus), _MOST_COPIES, steps // _LEAST_FLOWS), 1)
        if self._stride > _MOST_INDEX:
            self.count = 1
        self.net = net if self.count == 1 else copy.deepcopy(net)
        self.is_warm = False  # whether its last power flow can be gone on from
        for name in tables if self.count > 1 else ():
            self.net[name] = pd.concat([self._shifted(net[name], k * self._stride) for k in range(self.count)])

    def results(self, table: str, rows: pd.Index, *columns: str) -> np.ndarray:
        """(copy, row, column), for rows of the first copy."""
        found = self.net[f"res_{table}"]
        every = rows.to_numpy(np.int64) + self._stride * np.arange(self.count)[:, None]
        at = np.ix_(found.index.get_indexer(every.ravel()), [found.columns.get_loc(name) for name in columns])
        return np.asarray(found.to_numpy(float)[at].reshape(*every.shape, len(columns)))

    @staticmethod
    def _shifted(table: pd.DataFrame, offset: int) -> pd.DataFrame:
        references = {name: table[name].astype(np.int64) + offset for name in _REFERENCES if name in table}
        return table.assign(**references).set_axis(table.index + offset)
