# Compare methods on frames and on a cube:  irlrs run flows/comparison.yaml
# Each method runs on the data sets of its kind.
version: 1
output: ../results/comparison

datasets:
  sequence:
    source: synthetic:sequence
    select: {time: "0:16"}
  cube:
    source: synthetic:cube
    rank_by: auc

methods:
  spot:
  motion:
  tophat:
  nram:
    select: {time: "0:2"}  # a slower method can run on a part
  hybrid:
  ace:
  cem:
  rx:
