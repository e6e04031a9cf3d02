"""What the paper's examples and `validation/` share: references, tables and pictures."""
