"""The methods of the papers, and the switches that compare them with the solver. A default run does not load them."""
