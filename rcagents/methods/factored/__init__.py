"""Completion in factors: X = U·Vᵀ with ‖U‖² + ‖V‖² ≤ 2·radius. See docs/completion.md."""
