"""The stopping criteria, one to a file. Each watches one thing that a solve has to get right."""
