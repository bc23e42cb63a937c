"""Laws that minimise a cost over the model's future: LQR, iterative LQR and path integrals."""
