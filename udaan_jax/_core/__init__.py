"""What every package builds on: checked fields, parts, dotted paths, errors and small numerics."""
