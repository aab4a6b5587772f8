version: 1
description: The first 100 frames of four sequences of 256 x 256, each with one aircraft over ground clutter.
root: ${IRLRS_DATA}
citation: Hui et al. 2019
homepage: https://github.com/fengyiwu98/TensorISTD and https://github.com/cerenimoon/dataset_infrared

datasets:
  hui-13:
    description: Sequence 13, from a moving camera. The target is dim.
    source: sequences/hui-13/frames
    truth: sequences/hui-13/data13.txt
    checksums:
      sequences/hui-13/frames: sha256:302ac6574ae800609e3fe55ceae9711a08b8972e32fc01ae52dbccb921ceac33
      sequences/hui-13/data13.txt: sha256:035ca7e014ba42dbcd44eff9242f9f04071c0aa282a93dbc84711186f8379134

  hui-15:
    description: Sequence 15, from a moving camera. The target is dim.
    source: sequences/hui-15/frames
    truth: sequences/hui-15/data15.txt
    checksums:
      sequences/hui-15/frames: sha256:af93a807ffddef165b1e4237874b31dd3c39a17de10c9f29b5dcf2de1f46beb3
      sequences/hui-15/data15.txt: sha256:a6006e9c2c07269ead2f7f3047e71baba80421dc69b640d947ca07f0f2243404

  hui-16:
    description: Sequence 16, from a moving camera.
    source: sequences/hui-16/frames
    truth: sequences/hui-16/data16.txt
    checksums:
      sequences/hui-16/frames: sha256:afb0e8298e4ff4de001e498772b314352a2c0d453c4e78075677f00afeae039b
      sequences/hui-16/data16.txt: sha256:7bc1ee119ce4409d55b2f61205975d9dc0c66b9fb402bd8e46a38eaff42e7596

  hui-22:
    description: Sequence 22, from a moving camera. The target is dim.
    source: sequences/hui-22/frames
    truth: sequences/hui-22/data22.txt
    checksums:
      sequences/hui-22/frames: sha256:4c6e961bbd73b473eef2c04505762bd8a227fecb5caef511258bcb1a3517db18
      sequences/hui-22/data22.txt: sha256:3a0d9de047250ae67404a4edf54add850371320180f57ba6e2e263e4cebf2cf2
