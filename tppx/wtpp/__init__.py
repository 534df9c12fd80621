"""Gap weights, the weighted loss, and the estimator that fits through outages and bursts."""

from tppx.losses.weights import block_weights, gap_weight, weighted_loss
from tppx.wtpp.estimator import WeightedTPP

__all__ = ["WeightedTPP", "block_weights", "gap_weight", "weighted_loss"]
