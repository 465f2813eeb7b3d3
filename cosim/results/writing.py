"""Tables as Parquet, written piece by piece, and their CSV copies."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cosim.arrays import Labels


class Names:
    """The user's labels for one kind of thing: whole numbers if they all are, else text."""

    def __init__(self, labels: Labels) -> None:
        self.all = pa.array(labels, pa.string())
        if pc.all(pc.match_substring_regex(self.all, r"^(0|-?[1-9][0-9]{0,17})$")).as_py():
            self.all = self.all.cast(pa.int64())

    def at(self, positions: np.ndarray) -> pa.Array:
        """Null for -1."""
        indices = pa.array(positions, pa.int32(), mask=positions < 0)
        return self.all.take(indices)


def column(values: Any) -> pa.Array:
    """NaN becomes null."""
    if isinstance(values, np.ndarray):
        values = values.ravel()
    return values if isinstance(values, pa.Array) else pa.array(values, from_pandas=True)


def plain(value: Any) -> Any:
    """As JSON holds it: Python's own types, and null for NaN."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


class TableWriter:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._writers: dict[str, pq.ParquetWriter] = {}

    def append(self, name: str, columns: Mapping[str, Any]) -> None:
        table = pa.table({key: column(values) for key, values in columns.items()})
        if name not in self._writers:
            path = self.folder / f"{name}.parquet"
            path.parent.mkdir(exist_ok=True)
            repeated = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
            self._writers[name] = pq.ParquetWriter(
                path, table.schema, use_dictionary=repeated, write_statistics=["step"]
            )
        self._writers[name].write_table(table)

    def close(self) -> None:
        while self._writers:
            self._writers.popitem()[1].close()


def copy_as_csv(parquet: Path) -> None:
    with pq.ParquetFile(parquet) as file, parquet.with_suffix(".csv").open("w", encoding="utf-8", newline="") as stream:
        stream.write(",".join(file.schema_arrow.names) + "\n")
        for batch in file.iter_batches():
            stream.write(as_csv(batch.to_pandas(integer_object_nulls=True), header=False))


def as_csv(frame: pd.DataFrame, *, header: bool = True) -> str:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    texts = {name: frame[name].replace(r"^([=+\-@\t\r])", r"'\1", regex=True) for name in _text_columns(frame)}
    return str(frame.assign(**texts).to_csv(header=header, index=False, lineterminator="\n"))


def _text_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame.select_dtypes(object) if any(isinstance(cell, str) for cell in frame[name])]


def write_atomically(path: Path, text: str) -> None:
    """The file is whole or as it was, whatever happens meanwhile."""
    draft = path.with_name(f".{path.name}.unfinished")
    try:
        draft.write_text(text, "utf-8", newline="")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
