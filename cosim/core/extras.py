"""Optional dependencies."""

from importlib.util import find_spec

from cosim.core.faults import refusal


def needs(module: str, extra: str, feature: str) -> None:
    if find_spec(module) is None:
        raise refusal("", f'{feature} needs {module}; install it with: pip install "power-transport-cosim[{extra}]"')
