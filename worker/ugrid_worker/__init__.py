"""The long-lived worker: it holds the models and the compiled kernels, and solves one job after another."""
