"""Aircraft that fly on a wing."""
