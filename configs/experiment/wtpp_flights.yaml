# @package _global_
# Find the blizzard of February 2013 in the departures of three airports.
defaults:
  - override /model: wtpp
  - override /data: flights

data:
  id: origin
