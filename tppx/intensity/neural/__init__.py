"""The neural family: a summary of the history, an encoder of it, and a head for the next gap."""

from tppx.intensity.neural.family import Neural

__all__ = ["Neural"]
