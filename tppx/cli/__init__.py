"""The insides of the three commands. Nothing here is public."""
