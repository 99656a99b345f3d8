"""The accuracy of streams beside flow routing, and the fitting of their models."""
