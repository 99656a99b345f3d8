"""Verifies mapped roads against what the lidar shows, after Gerke (2006). Equation numbers are that thesis's."""
