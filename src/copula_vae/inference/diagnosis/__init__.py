"""From measurements to findings: pairing, the baseline, pooling and the checks."""
