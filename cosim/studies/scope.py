"""What a study asks, which decides whether it may take over another's folder."""

import csv
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cosim.core.faults import listing


@dataclass(frozen=True)
class Scope:
    """A study extends another if it has the same `terms`, all of its `values`, and no less of its `amounts`."""

    terms: dict[str, float] = field(default_factory=dict)
    values: dict[str, list[str]] = field(default_factory=dict)
    amounts: dict[str, int] = field(default_factory=dict)

    def shortfall(self, other: "Scope") -> str | None:
        """What the other has that this lacks, in words; None if this extends it."""
        for name, term in other.terms.items():
            if self.terms.get(name, term) != term:
                return f"with {name} = {term:g}"
        for name, values in other.values.items():
            if missing := sorted(set(values).difference(self.values.get(name, ()))):
                return f"with other {name}: {listing(missing, 3)}"
        for name, amount in other.amounts.items():
            if self.amounts.get(name, amount) < amount:
                return f"with {name} = {amount:,}"
        return None


def stored_scope(folder: Path, manifest: dict[str, Any], summary: dict[str, Any]) -> Scope:
    """Where the manifest records none, it is worked out from the finished study."""
    if "scope" in manifest:
        return Scope(**manifest["scope"])
    if "study" not in summary:
        return Scope()
    if summary["study"] == "hosting":
        return Scope(
            terms={name: summary[name] for name in ("service", "end_energy")},
            values={"controllers": [answer["controller"] for answer in summary["hosting"]]},
            amounts={"seeds": summary["seeds"]},
        )
    try:
        with (folder / "runs.csv").open(encoding="utf-8-sig", newline="") as stream:
            return Scope(values={"runs": [row["folder"].removeprefix("runs/") for row in csv.DictReader(stream)]})
    except (OSError, ValueError, KeyError, AttributeError, csv.Error):
        return Scope(values={"runs": list(manifest["runs"])})
