"""The ways to approximate A⁻¹, one to a file, and the ladder that puts them in order."""
