"""The script's `var @name=value` definitions, which are expanded here so that the engine meets none."""

import re

from cosim.inputs.readers.opendss.limits import BYTES_WRITTEN, LINES, VARIABLE_DEPTH, Budget, LineError
from cosim.inputs.readers.opendss.tokens import Param, quote, shown

_REFERENCE = re.compile(r"""(?<![^ \t,=|.(\["'{])@[^ \t,=|.^)\]"'}]+""")
_LONGEST = 1_000_000  # characters that variables may add to one value
_MOST_REFERENCES = 10_000  # in one value


class Variables:
    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._values: dict[str, Param] = {}
        self._added = 0
        self._references = 0

    def define(self, param: Param) -> None:
        """As in the engine, `@a=@b` copies the value now, while `@a=(@b 2 *)` looks up @b at each use."""
        if not param.name.startswith("@"):
            raise LineError(f"a variable's name starts with @, and {shown(param.name)} does not")
        self._values[param.name.lower()] = self._values.get(param.value.lower(), param)

    def expand(self, param: Param) -> Param:
        if "@" not in param.value:
            return param
        self._added = 0
        self._references = 0
        expanded = self._expanded(param, depth=0)
        self._budget.spend(BYTES_WRITTEN, self._added)
        self._budget.spend(LINES, self._references)
        if _REFERENCE.search(expanded.value):
            raise LineError("the variables here spell the name of another variable; write its value instead")
        return expanded

    def _expanded(self, param: Param, depth: int) -> Param:
        if _REFERENCE.fullmatch(param.value):
            found = self._value(param.value, depth)
            return Param(param.name, found.value, param.quoted or found.quoted)

        def item(reference: re.Match[str]) -> str:
            value = self._value(reference[0], depth).value
            dotted = reference.string.startswith(".", reference.end()) or _follows_dot(reference)
            return value if dotted else quote(value)

        return param._replace(value=_REFERENCE.sub(item, param.value))

    def _value(self, name: str, depth: int) -> Param:
        found = self._values.get(name.lower())
        if found is None:
            raise LineError(f"the variable {shown(name)} has no value; define it first with Var")
        self._added += len(found.value)
        self._references += 1
        if depth >= VARIABLE_DEPTH or self._added > _LONGEST or self._references > _MOST_REFERENCES:
            raise LineError(f"the variable {shown(name)} refers to itself, or expands to too much text")
        return self._expanded(found, depth + 1)


def _follows_dot(reference: re.Match[str]) -> bool:
    return reference.string.endswith(".", 0, reference.start())
