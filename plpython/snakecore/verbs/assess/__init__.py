"""Verifies mapped roads against what the lidar shows, after Gerke (2006). Equation numbers are that thesis's.

Unlike the thesis, it weighs evidence against a road by its own length, checks junctions, and lets a piece cover a line
only within the tolerance. Long roads and dead ends get the second phase too. The least likely moment decides about a
shape, since the moments are correlated, and each class of distance is convolved once with the errors of both objects.
"""
