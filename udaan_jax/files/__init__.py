"""Reading and writing: scenarios, paths, flight logs and firmware parameters."""
