"""An unbalanced network, radial or meshed, with regulators and capacitors, solved by OpenDSS."""
