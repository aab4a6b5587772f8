# Try every combination of some parameters:  irlrs run flows/sweep.yaml
# `irlrs methods nram` lists the others.
version: 1
output: ../results/sweep

datasets:
  sequence:
    source: synthetic:sequence
    select: {time: "0:48:24"}  # every 24th frame

methods:
  nram:
    parameters: {step: 10}
    grid:
      patch: [30, 50]
      k: [3, 10, 30]
