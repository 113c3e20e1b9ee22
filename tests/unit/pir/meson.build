unit_tests += [
  ['pir_kernels', files('kernels.c'), []],
  ['pir_sums', files('sums.c'), []],
  ['pir_schemes', files('schemes.c', 'world.c'), []],
  ['pir_decode', files('decode.c', 'world.c'), []],
  ['pir_privacy', files('privacy.c'), []],
]
