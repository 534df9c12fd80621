# @package _global_
# A model of each route's departures. tppx.predict then forecasts them, given a horizon.
defaults:
  - override /model: neural
  - override /data: flights
