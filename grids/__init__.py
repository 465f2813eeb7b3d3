"""The distribution grid: balanced feeders and OpenDSS circuits, their limits, and the stations' equipment.

This package is internal. The supported interface is what `cosim` exports.
"""
