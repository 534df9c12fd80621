"""Neural point processes: any working model, trained by gradient with early stopping."""

from tppx.neural.estimator import NeuralTPP

__all__ = ["NeuralTPP"]
