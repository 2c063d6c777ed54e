"""Back ends: each runs the kernels that base.py names, on one kind of device."""
