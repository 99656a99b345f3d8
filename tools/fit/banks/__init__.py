"""The accuracy of `adapt_rivers`, and the fitting of its two models."""
