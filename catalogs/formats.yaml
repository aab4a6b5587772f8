version: 1
description: Small files that show how other software writes its formats.
root: ${IRLRS_DATA}
citation: Sample files of EnMAP-Box, EMIT, SNAP, Spectral Python, mat7.3, the USGS and Bhatta6190/Spectral-Image-Analysis
homepage: the test data of the projects cited
license: Some are under the GPL.

datasets:
  envi-bsq:
    description: Band-sequential, in micrometres, with map information, and an entry of an ENVI library.
    source: formats/envi-bsq-um-mapinfo/envi.hdr
    signature: formats/envi-sli/library_berlin.sli::red clay tile 1
    checksums:
      formats/envi-bsq-um-mapinfo/envi.hdr: sha256:88ec21d2ed78f7de8bba7531e1542c632af1c4dcef9cb253d1257406517bae1c
      formats/envi-bsq-um-mapinfo/envi: sha256:6c5c3a4f723950fa73dd9fa400bcf2ffe58b50bdd2f7a91d0aca135492f7ba14

  envi-bil:
    description: An EMIT subset with a bad-band list, and a USGS spectrum.
    source: formats/envi-bil-emit-bbl-ignore/emit20250324t221005_jpl_unmix_ex.hdr
    signature: formats/usgs-splib07a-ascii/splib07a_Kaolinite_CM9_BECKb_AREF.txt
    checksums:
      formats/envi-bil-emit-bbl-ignore/emit20250324t221005_jpl_unmix_ex.hdr: sha256:a67ad890f664879e9b369f0448b1d978278ab7623f6517249fb7101022956fa4
      formats/envi-bil-emit-bbl-ignore/emit20250324t221005_jpl_unmix_ex: sha256:823c0cae83a612e795589054b05fe17335f15fcb8dbe542472fc070a005497ab

  envi-bip:
    description: Interleaved by pixel, 16 bands.
    source: formats/envi-bip/misi_board5_16band_noise_sub.hdr
    checksums:
      formats/envi-bip/misi_board5_16band_noise_sub.hdr: sha256:4026a7879d961690716bb9cacead58367414c6ed8cf6c6f33c57c4e9cc105200
      formats/envi-bip/misi_board5_16band_noise_sub.img: sha256:39d666bc8ccf54230f9a6516187864ee82d551362cf0237170f3c0b5fb06110c

  envi-big-endian:
    description: One band of big-endian floats.
    source: formats/envi-bigendian/iop_apig.hdr
    checksums:
      formats/envi-bigendian/iop_apig.hdr: sha256:74f0ad7b6dd60ad629cbe33cc1870fe5ff953a7fa8963a7b85c06f814b7ea6b2
      formats/envi-bigendian/iop_apig.img: sha256:89a393eac4139da44797e742c9735cb01c0a75248f4f15da108565abbe006eb6

  envi-classification:
    description: A map of three classes.
    source: formats/envi-classification/classmap.hdr
    checksums:
      formats/envi-classification/classmap.hdr: sha256:8f1c957d76060a7646f3741a8732eb0d42d40c5c1d3a12a4ee5fbdfc98e89f60
      formats/envi-classification/classmap.img: sha256:fb324d99c6db9e63b9d6b498ad710bdef81870d0f887230bdcd8c0b4519b779d

  geotiff:
    description: 177 bands with a no-data value.
    source: formats/geotiff/enmap.tif
    checksums:
      formats/geotiff/enmap.tif: sha256:045185df86d07e082944b1088e10d2bf93ba43f96d2102c20899202c795fbe67

  matlab-v73:
    description: A matrix in MATLAB v7.3.
    source: formats/mat-v73/bundles.mat
    checksums:
      formats/mat-v73/bundles.mat: sha256:4ac6cc3d0c2448babdb3dcfb38bbf41a6e5fdebc03dedd8af76d551baca1fa34
