"""What fits and designs share: scaling, L-BFGS-B, checkpoints, and warnings about the result."""
