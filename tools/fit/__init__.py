"""Making every fitted number of the solver, and scoring it on real sites."""
