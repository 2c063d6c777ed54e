"""The two architectures, their files and the shipped weights."""
