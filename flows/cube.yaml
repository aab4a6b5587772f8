# Find a material in a hyperspectral cube, with and without its spectrum:  irlrs run flows/cube.yaml
version: 1
output: ../results/cube
rank_by: auc

datasets:
  cube:
    source: synthetic:cube  # yours: an ENVI header, a GeoTIFF or a zarr store, relative to this file
    # signature: paint.txt  # the synthetic scene brings its own signature and truth
    # truth: truth.tif
    select: {wavelength: "400:1340,1460:1790,1960:2500"}  # leave out the water bands

methods: [hybrid, l2q, ace, rx]
