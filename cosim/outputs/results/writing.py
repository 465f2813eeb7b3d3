"""Tables as Parquet, written piece by piece, and their CSV copies."""

import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cosim.core.arrays import Labels
from cosim.core.plain import plain
from cosim.outputs.results.ownership import SUMMARY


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


def cells(steps: np.ndarray, by_step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The step and the element of each cell of a (step, element) array."""
    count = by_step.shape[1]
    return np.repeat(steps, count), np.tile(np.arange(count), len(steps))


class TableWriter:
    """A Parquet file cannot be read until it is closed, so each checkpoint ends a part, and parts are joined last."""

    saved_state = ("_parts", "_kept")

    def __init__(self, folder: Path, scratch: Path) -> None:
        self.folder = folder
        self._scratch = scratch
        self._parts: dict[str, int] = {}
        self._open: dict[str, pq.ParquetWriter] = {}
        self._kept = False  # a checkpoint counts on the parts

    def append(self, name: str, columns: Mapping[str, Any]) -> None:
        table = pa.table({key: column(values) for key, values in columns.items()})
        if name not in self._open:
            self._parts[name] = self._parts.get(name, 0) + 1
            self._open[name] = _writer(self._part(name, self._parts[name]), table.schema)
        self._open[name].write_table(table)

    def keep(self) -> None:
        """Put all that was appended safely on the disk."""
        names = list(self._open)
        self._kept = True
        self.close()
        for name in names:
            with self._part(name, self._parts[name]).open("rb+") as stream:
                os.fsync(stream.fileno())

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()

    def finish(self) -> None:
        self.close()
        for name, count in self._parts.items():
            path = self.folder / f"{name}.parquet"
            path.parent.mkdir(exist_ok=True)
            if count == 1:
                (shutil.copyfile if self._kept else os.replace)(self._part(name, 1), path)
                continue
            with _writer(path, pq.read_schema(self._part(name, 1))) as writer:
                for number in range(1, count + 1):
                    with pq.ParquetFile(self._part(name, number)) as part:
                        for group in range(part.num_row_groups):
                            writer.write_table(part.read_row_group(group))

    def _part(self, name: str, number: int) -> Path:
        return self._scratch / f"{name.replace('/', '-')}-{number}.part"


def _writer(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
    repeated = [field.name for field in schema if not pa.types.is_floating(field.type)]
    return pq.ParquetWriter(path, schema, use_dictionary=repeated, write_statistics=["step"])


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


def write_atomically(path: Path, content: str | bytes) -> None:
    """The file is whole or as it was, whatever happens meanwhile."""
    draft = path.with_name(f".{path.name}.unfinished")
    try:
        with draft.open("wb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_summary(folder: Path, summary: dict[str, Any]) -> dict[str, Any]:
    """Returns it as it will be read."""
    text = json.dumps(plain(summary), indent=2, ensure_ascii=False, allow_nan=False, default=str)
    write_atomically(folder / SUMMARY, text + "\n")
    return dict(json.loads(text))
