"""What becomes of the commands and options that need no more than to be passed, skipped or refused."""


def _each(words: str, verdict: str) -> dict[str, str]:
    return dict.fromkeys(words.split(), verdict)


def _all(words: str) -> frozenset[str]:
    return frozenset(words.split())


REPORTS = "skipped commands that show, plot, export or save"
TIME = "skipped the script's own steps through time, since the case sets the time"
OTHER_MODES = "skipped solves in modes other than snapshot"
_PARALLEL = "skipped commands and options for parallel solving"

# These take no parameters, and each works through the whole circuit.
PASSED_COMMANDS = _all("calcvoltagebases makebuslist reprocessbuses buildy init")
SKIPPED_COMMANDS = {
    **_each(
        """
        save show plot dump help quit ? panel about get export fileedit voltages currents powers seqvoltages
        seqcurrents seqpowers losses phaselosses cktlosses formedit totals classes userclasses zsc zsc10 zscrefresh ysc
        puvoltages varvalues varnames alignfile top vdiff summary distribute di_plot comparecases yearlycurves
        visualize closedi _showcontrolqueue addbusmarker uuids cvrtloadshapes nodediff rephase pstcalc variable
        clearbusmarkers relcalc nodelist calcincmatrix calcincmatrix_o refine_buslevels calclaplacian exportoverloads
        exportvviolations zsc012 allpceatbus allpdeatbus totalpowers comhelp //
        """,
        REPORTS,
    ),
    **_each("interpolate rotate giscoords", "skipped commands that move or fill in the coordinates of buses"),
    **_each("next sample cleanup finishtimestep updatestorage", TIME),
    **_each("newactor wait abort clone", _PARALLEL),
}
IGNORED_COMMANDS = {
    **_each(
        "_initsnap _solvenocontrol _samplecontrols _docontrolactions _solvedirect _solvepflow",
        "the script's solving step by step, as with `_SolveNoControl`",
    ),
    "capacity": "the load level found by `Capacity`",
}
REFUSED_COMMANDS = {
    "doscmd": "would run a program, and a model may run no code; remove it",
    **_each("connect disconnect", "would talk to another program, and a model is only data; remove it"),
    **_each(
        "reduce makeposseq obfuscate",
        "rewrites the circuit, which is not supported; run it in OpenDSS, use Save Circuit, and name the saved model",
    ),
}

PASSED_OPTIONS = _all(
    """
    tolerance loadmodel loadmult normvminpu normvmaxpu emergvminpu emergvmaxpu voltagebases algorithm controlmode
    genmult defaultdaily defaultyearly allocationfactors cktmodel pricesignal pricecurve basefrequency %normal cfactors
    defaultbasefrequency earthmodel neglectloady longlinecorrection zonelock
    """
)
# These edit every load or line.
BATCH_OPTIONS = _all("allocationfactors cfactors %normal")
IGNORED_OPTIONS = {
    "year": "load growth by `Set year`",
    "frequency": "the frequency of the solution in `Set frequency`",
    "loadshapeclass": "the choice of load shapes by `Set loadshapeclass`",
    "seasonrating": "seasonal ratings by `Set seasonrating`",
}
# Any other option bears only on reports, plots, or studies that are skipped.
OTHER_OPTIONS = "skipped options for reports, plots, paths and other kinds of study"
SKIPPED_OPTIONS = {
    **_each("mode hour sec stepsize h number time", TIME),
    **_each("numcpus numcores numactors activeactor cpu actorprogress parallel numanodes", _PARALLEL),
}
