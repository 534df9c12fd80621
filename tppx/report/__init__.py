"""Results for people: figures, a finding in plain words, the page, and TensorBoard.

All of it is drawn from tables, so any estimator that returns the common tables gets a report.
"""

from tppx.report.gallery import figures

__all__ = ["figures"]
