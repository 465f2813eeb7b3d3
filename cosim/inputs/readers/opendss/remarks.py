"""What was skipped or assumed, gathered so that each kind of thing is reported once."""

from cosim.core.faults import listing


class Remarks:
    def __init__(self) -> None:
        self._notes: dict[str, dict[str, None]] = {}
        self._ignored: dict[str, None] = {}

    def note(self, kind: str, example: str = "") -> None:
        examples = self._notes.setdefault(kind, {})
        if example:
            examples[example] = None

    def ignore(self, phrase: str) -> None:
        """Record something that was dropped although it bears on the power flow."""
        self._ignored[phrase] = None

    def forget_ignored(self) -> None:
        self._ignored.clear()

    @property
    def ignored(self) -> tuple[str, ...]:
        return tuple(self._ignored)

    def notes(self) -> list[str]:
        return [f"{kind}: {listing(examples, 8)}" if examples else kind for kind, examples in self._notes.items()]
