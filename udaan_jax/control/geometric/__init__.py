"""Control laws on SO(3) and S², as the papers give them."""
