# One GPU. Fails at once if there is none.
defaults:
  - auto

accelerator: gpu
