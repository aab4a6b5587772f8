# Find and track the targets in one infrared sequence:  irlrs run flows/sequence.yaml
version: 1
output: ../results/sequence

datasets:
  sequence:
    source: synthetic:sequence  # yours: a folder of frames, a video or a zarr store, relative to this file
    # truth: masks/             # the synthetic scene brings its own

methods: [motion]
