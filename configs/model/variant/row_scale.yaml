# MM-MPP with a scale for each row.
defaults:
  - /model/mmmpp@_here_
  - _self_

row_scale: true
