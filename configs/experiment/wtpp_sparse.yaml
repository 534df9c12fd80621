# @package _global_
# The same contaminations with fewer events: a fifth of the rate, and four peaked intensities.
defaults:
  - wtpp_contamination

intensity: sine
intensities:
  sine: {classes: null, scale: 0.2}
  class_1: {classes: [0], scale: 1.0}
  class_2: {classes: [1], scale: 1.0}
  class_3: {classes: [2], scale: 1.0}
  class_4: {classes: [3], scale: 1.0}
data:
  classes: ${intensities.${intensity}.classes}
  scale: ${intensities.${intensity}.scale}
gather:
  metrics: [l1_error]
  pivot: case
hydra:
  sweeper:
    params:
      intensity: sine,class_1,class_2,class_3,class_4
      seed: range(1000,1005)
