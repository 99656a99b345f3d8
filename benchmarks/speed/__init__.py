"""The speed of adapt_network beside a peer and a floor: `python -m benchmarks.speed`."""
