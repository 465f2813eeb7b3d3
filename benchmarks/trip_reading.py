"""Time and memory to read one day from a month of synthetic trips in New York's Parquet layout.

    python benchmarks/trip_reading.py

The rows are in random order, so no part of a file can be skipped. Each figure is a whole `cosim check`.
"""

import sys
import tempfile
from pathlib import Path

from measure import cosim, measure

SIZES = (0, 2_500_000, 5_000_000, 10_000_000)
ZONES = 100
CASE = """
format_version = 1
time = { start = 2024-01-15T00:00:00, steps = 288, timezone = "America/New_York" }
roads.speed_kmh = 20
zones.file = "zones.csv"
demand.file = "trips.parquet"
fleet.size = 10
stations.file = "stations.csv"
grid.feeder = "ieee33"
"""


def write_trips(path: str, rows: int) -> None:
    import numpy as np
    import pyarrow as pa
    import pyarrow.parquet as pq

    random = np.random.default_rng(0)
    start = np.datetime64("2024-01-01", "us") + random.integers(31 * 86400, size=rows).astype("timedelta64[s]")
    columns = {
        "tpep_pickup_datetime": start,
        "tpep_dropoff_datetime": start + random.integers(-10, 2000, rows).astype("timedelta64[s]"),
        **{name: random.integers(1, ZONES + 1, rows, np.int32) for name in ("PULocationID", "DOLocationID")},
        **{name: random.gamma(2, 5, rows).round(2) for name in ("trip_distance", "fare_amount", "tip_amount")},
    }
    pq.write_table(pa.table(columns), path)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "case.toml").write_text(CASE)
        (folder / "stations.csv").write_text("zone,bus,plugs,plug_kw\n1,2,4,50\n")
        zones = "".join(f"{zone + 1},{-74 + zone % 10 / 100},{40.7 + zone // 10 / 100}\n" for zone in range(ZONES))
        (folder / "zones.csv").write_text("LocationID,lon,lat\n" + zones)
        for rows in SIZES:
            # In a process of its own, as a child's peak memory starts from its parent's.
            measure(sys.executable, __file__, folder / "trips.parquet", rows)
            usage = min((cosim("check", folder) for _ in range(3)), key=lambda usage: usage.seconds)
            if not rows:
                start_up = usage.seconds
                continue
            print(
                f"{rows:>10,} rows: {usage.seconds:.2f} s, or {(usage.seconds - start_up) / rows * 1e6:.3f} s per "
                f"million beyond start-up; {usage.megabytes:.0f} MB;{usage.output.split(', ')[1]:>17}"
            )


if __name__ == "__main__":
    write_trips(sys.argv[1], int(sys.argv[2])) if len(sys.argv) > 1 else main()
