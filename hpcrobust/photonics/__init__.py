"""Integrated photonics: a mode solver, directional couplers and ring filters.

``modes``    guided modes of rectangular waveguides, by finite elements
``coupler``  a directional coupler from its geometry; also a command that a study can run
``rings``    spectra and figures of merit of ring filters, from their couplers
``systems``  those filters as [system] functions

Lengths are in micrometres. Nothing is imported here, so that each solver run starts quickly.
"""
