# A process per device, on one node or several; on CPU cores where there is no GPU.
defaults:
  - auto

devices: 2 # per node
num_nodes: 1
strategy: ddp
