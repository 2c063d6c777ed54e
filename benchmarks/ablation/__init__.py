"""The paper's ablation, at equal training budget: `python -m benchmarks.ablation`."""
