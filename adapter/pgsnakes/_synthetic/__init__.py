"""Made-up lidar with a known truth, for the demo, tests and benchmarks. The same seed gives the same data.

`scene.render` turns any lines into rasters, `misplace.misplace` makes a bad map of them,
and `village.village` is one ready-made example of both.
"""
