"""What does not belong in a log: incidents, single subjects' stretches, and lasting changes.

`survey` runs the whole search. `stretches` is the exact search under a working model. The learned
null goes from `spans` and `rhythm` through `windows`, `null` and `scan` to `edges`.
"""
