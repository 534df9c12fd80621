"""The insides of the three commands. Nothing here is public."""

from tppx.cli.resolvers import register_resolvers

register_resolvers()
