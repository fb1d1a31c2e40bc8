"""The paper's method, its variant with multipliers, and the paper's two baselines."""
