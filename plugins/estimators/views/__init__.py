"""The presenters of fits, fragility functions and plans."""
