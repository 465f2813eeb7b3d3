"""The distribution grid: radial feeders, AC power flow, DistFlow and the limits on them.

This package is internal. The supported interface is what `cosim` exports.
"""
