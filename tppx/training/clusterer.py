"""The base of the estimators that cluster."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from tppx.training.estimator import Estimator, M
from tppx.training.shard import Shard
from tppx.training.tables import to_numpy


class Clusterer(Estimator[M]):
    """An estimator whose ``assignments`` table puts each subject in a cluster."""

    @abstractmethod
    def _probabilities(self, shard: Shard[Any]) -> Tensor:
        """``[N, K]`` cluster probabilities."""

    @property
    def labels_(self) -> NDArray[np.int64]:
        """The cluster of each training subject, in the order of ``data.ids``."""
        return self.tables()["assignments"]["cluster"].to_numpy(writable=True)

    def predict_proba(self, data: Any) -> NDArray[np.float64]:
        """``[N, K]`` cluster probabilities, in the order of ``data.ids``."""
        return to_numpy(self._probabilities(self._shard(data)))

    def predict(self, data: Any) -> NDArray[np.int64]:
        """The likeliest cluster of each subject, in the order of ``data.ids``."""
        return self.predict_proba(data).argmax(axis=1)

    def fit_predict(self, data: Any, y: None = None) -> NDArray[np.int64]:
        """Fit, and return `labels_`."""
        return self.fit(data).labels_
