"""Shapes and curves: their data files are written out, and their arrays are held to their number of points."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from cosim.inputs.readers.opendss.data_files import DataFiles
from cosim.inputs.readers.opendss.limits import POINTS, POINTS_OF_A_SHAPE, Budget, LineError
from cosim.inputs.readers.opendss.remarks import Remarks
from cosim.inputs.readers.opendss.tokens import Param, calculate, folded, quote, scan
from cosim.inputs.readers.opendss.vocabulary import BUILT_IN

# Each class's arrays, in the order of the columns of its data files.
COLUMNS = {
    "loadshape": ("hour", "mult", "qmult"),
    "tshape": ("hour", "temp"),
    "priceshape": ("hour", "price"),
    "xycurve": ("xarray", "yarray"),
    "growthshape": ("year", "mult"),
    "tcc_curve": ("c_array", "t_array"),
    "spectrum": ("harmonic", "%mag", "angle"),
}
_FILES = ("csvfile", "pqcsvfile", "sngfile", "dblfile")
_SIZES = ("npts", "numharm")
_INTERVALS = ("interval", "sinterval", "minterval")


@dataclass
class _Shape:
    kind: str
    points: int = 0
    timed: bool = False  # its interval is 0, so its files start with a column of hours
    lengths: dict[str, int] = field(default_factory=dict)  # of the arrays that the engine holds

    @property
    def size_name(self) -> str:
        return "numharm" if self.kind == "spectrum" else "npts"


class Shapes:
    def __init__(self, data: DataFiles, budget: Budget, remarks: Remarks) -> None:
        self._data = data
        self._budget = budget
        self._remarks = remarks
        self._shapes: dict[tuple[str, str], _Shape] = {}
        for kind, sizes in BUILT_IN.items():
            arrays = ("mult",) if kind == "loadshape" else COLUMNS[kind]
            for name, points in sizes.items():
                self._shapes[kind, name] = _Shape(kind, points, lengths=dict.fromkeys(arrays, points))

    def edit(self, kind: str, name: str, params: Iterable[Param]) -> list[Param]:
        shape = self._shapes.setdefault((kind, name), _Shape(kind))
        result = [inlined for param in params for inlined in self._set(shape, param)]
        for array, length in shape.lengths.items():
            if length < shape.points:
                mend = f"give {array} again on this line"
                raise LineError(f"{shape.size_name} is {shape.points:,}, but {array} has {length:,} values; {mend}")
        return result

    def check_batch(self, kind: str, params: list[Param]) -> None:
        for param in params:
            if param.name in (*_FILES, *_SIZES, *_INTERVALS, *COLUMNS[kind], "pmult", "points", "like"):
                if param.name in _INTERVALS and calculate(param) > 0:
                    continue
                raise LineError(f"BatchEdit cannot set a {kind}'s {param.name} here; edit each one by its name")

    def _set(self, shape: _Shape, param: Param) -> Iterator[Param]:
        if param.name in _FILES:
            yield from self._from_table(shape, param)
            return
        if param.name == "points":
            yield from self._pairs(shape, param)
            return
        if param.name in (*COLUMNS[shape.kind], "pmult"):
            yield from self._array(shape, param)
            return
        if param.name in _SIZES:
            self._resize(shape, int(param.value))
        elif param.name in _INTERVALS:
            shape.timed = calculate(param) == 0
        elif param.name == "like" and (model := self._shapes.get((shape.kind, folded(param.value)))):
            _check_copied(model)
            self._resize(shape, model.points)
            shape.timed = model.timed
            shape.lengths = dict(model.lengths)
        yield param

    def _resize(self, shape: _Shape, points: int) -> Param:
        self._budget.spend(POINTS, max(points - shape.points, 0))
        shape.points = points
        if shape.kind in ("xycurve", "growthshape", "tcc_curve"):
            shape.lengths.clear()  # these classes resize their arrays themselves
        return Param(shape.size_name, str(points))

    def _array(self, shape: _Shape, param: Param) -> Iterator[Param]:
        if "=" in param.value:
            if not self._has_points(shape):
                return
            values = self._data.array(param.value, shape.points)
            param = _listed(param.name, values)
            if len(values) < shape.points:
                if shape.kind == "loadshape" and param.name in ("hour", "qmult"):
                    self._remarks.note("a load shape's file is shorter than its npts, so zeros follow", param.name)
                else:
                    yield self._resize(shape, len(values))
        elif shape.points == 0:
            self._has_points(shape)
            return
        self._record(shape, param.name)
        yield param

    def _pairs(self, shape: _Shape, param: Param) -> Iterator[Param]:
        """A curve's `points` as its two arrays, since the engine crashes on that property."""
        most = 2 * (shape.points or POINTS_OF_A_SHAPE)
        if "=" in param.value:
            values = self._data.array(param.value, most)
        else:
            values = [quote(cell.value, cell.quoted) for cell in islice(scan(param.value), most) if cell.value]
        if len(values) % 2:
            raise LineError("points must be pairs of x and y, but one is left over")
        if len(values) != 2 * shape.points:
            yield self._resize(shape, len(values) // 2)
        yield _listed("xarray", values[0::2])
        yield _listed("yarray", values[1::2])

    def _from_table(self, shape: _Shape, param: Param) -> Iterator[Param]:
        if not self._has_points(shape):
            return
        arrays = [
            array
            for array in COLUMNS[shape.kind]
            if (array != "hour" or shape.timed) and (array != "qmult" or param.name == "pqcsvfile")
        ]
        columns = self._data.table(param.name, param.value, len(arrays), shape.points)
        if len(columns[0]) < shape.points:
            yield self._resize(shape, len(columns[0]))
        for array, values in zip(arrays, columns, strict=True):
            self._record(shape, array)
            yield _listed(array, values)

    def _record(self, shape: _Shape, array: str) -> None:
        shape.lengths["mult" if array == "pmult" else array] = shape.points
        if shape.kind == "loadshape" and array == "hour":
            shape.timed = True

    def _has_points(self, shape: _Shape) -> bool:
        if shape.points == 0:
            self._remarks.ignore(f"the values of a {shape.kind} that come before its {shape.size_name}, as in OpenDSS")
        return shape.points > 0


def _check_copied(model: _Shape) -> None:
    """The engine copies these arrays without asking whether they were ever given."""
    needed = {"tshape": ("temp",), "priceshape": ("price",), "spectrum": COLUMNS["spectrum"]}.get(model.kind, ())
    for array in (*needed, "hour") if model.timed else needed:
        if model.points and array not in model.lengths:
            raise LineError(f"the {model.kind} to be copied has no {array}; give it one")


def _listed(name: str, values: list[str]) -> Param:
    if not values:
        raise LineError(f"there are no values for {name}")
    return Param(name, " ".join(values), quoted=True)
