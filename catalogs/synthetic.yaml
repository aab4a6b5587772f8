version: 1
description: Scenes that irlrs makes itself, with their truth. They need no files.

datasets:
  sequence:
    description: An infrared sequence with small moving targets.
    source: synthetic:sequence

  cube:
    description: A hyperspectral scene with known targets and their signature.
    source: synthetic:cube
