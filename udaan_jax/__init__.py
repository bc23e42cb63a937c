"""A differentiable simulator for quadrotors and cable-suspended payloads."""
