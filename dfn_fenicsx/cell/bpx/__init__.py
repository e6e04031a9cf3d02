"""Reads and writes BPX files."""
