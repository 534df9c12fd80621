"""Gap weights, the weighted loss, and the estimator that fits through outages and bursts."""

from tppx.wtpp.estimator import WeightedTPP
from tppx.wtpp.weights import block_weights, gap_weight, weighted_loss

__all__ = ["WeightedTPP", "block_weights", "gap_weight", "weighted_loss"]
