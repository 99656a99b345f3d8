"""Fitting the model of roads: to the sites that it ships with, and to a user's own land."""
