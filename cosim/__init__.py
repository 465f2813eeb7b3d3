"""Co-simulation of an electric robotaxi fleet and the grid that charges it.

    import cosim
    results = cosim.run(cosim.load_case("salt-lake-city"))

The names in `__all__` are the supported interface; every module below them is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cosim.case.bundled import init_case, list_cases
    from cosim.case.load import Case, load_case
    from cosim.checking import check_case
    from cosim.controllers.interface import Controller, Forecast, Observation
    from cosim.coordinator import Simulation
    from cosim.faults import Fault, InputError
    from cosim.feeder_study import PowerFlow, powerflow
    from cosim.inspection import Inspection, inspect
    from cosim.reporting.write import report
    from cosim.results.results import Results
    from cosim.running import run
    from cosim.siting.design import Design, site
    from cosim.studies.hosting import Hosting, hosting
    from cosim.studies.study import Study, compare, sweep
    from cosim.studies.tariff import search_tariff
    from cosim.validation.validate import Validation, validate
    from transport.instructions import Instructions

__all__ = [
    "Case",
    "Controller",
    "Design",
    "Fault",
    "Forecast",
    "Hosting",
    "InputError",
    "Inspection",
    "Instructions",
    "Observation",
    "PowerFlow",
    "Results",
    "Simulation",
    "Study",
    "Validation",
    "check_case",
    "compare",
    "hosting",
    "init_case",
    "inspect",
    "list_cases",
    "load_case",
    "powerflow",
    "report",
    "run",
    "search_tariff",
    "site",
    "sweep",
    "validate",
]

# Each module is imported on first use, so that `cosim --help` need not wait for numpy.
_HOMES = {
    "cosim.case.bundled": ("init_case", "list_cases"),
    "cosim.case.load": ("Case", "load_case"),
    "cosim.checking": ("check_case",),
    "cosim.siting.design": ("Design", "site"),
    "cosim.controllers.interface": ("Controller", "Forecast", "Observation"),
    "cosim.coordinator": ("Simulation",),
    "cosim.reporting.write": ("report",),
    "cosim.running": ("run",),
    "cosim.studies.hosting": ("Hosting", "hosting"),
    "cosim.faults": ("Fault", "InputError"),
    "cosim.feeder_study": ("PowerFlow", "powerflow"),
    "cosim.inspection": ("Inspection", "inspect"),
    "cosim.results.results": ("Results",),
    "cosim.studies.study": ("Study", "compare", "sweep"),
    "cosim.studies.tariff": ("search_tariff",),
    "cosim.validation.validate": ("Validation", "validate"),
    "transport.instructions": ("Instructions",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'cosim' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
