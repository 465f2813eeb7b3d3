"""Roads, passengers, vehicles and charger queues, simulated in arrays.

This package is internal. The supported interface is what `cosim` exports.
"""
