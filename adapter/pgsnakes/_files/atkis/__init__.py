"""ATKIS Basis-DLM deliveries, as NAS XML or in the Shape profile."""
