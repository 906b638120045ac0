"""The second release, which adds the attributes of results and the commands to what is pinned.

Its wrong results are left free to be corrected: predictions with a band or for close paths,
`ziv_zakai` and `best_possible_error` with angle or gain priors, and the phases of NIST Q-D files.
The `designed` files are from `crlb design --antennas 6 --beams 4 --sector 40 140 --snr-db 30`.
"""
