"""One operator, solved for many sources: the ground that gradients and SciPy's operator stand on."""
