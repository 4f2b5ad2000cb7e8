"""The no-regret dynamics: regret minimisers, fixed points and solvers."""
