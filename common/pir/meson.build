common_sources += files('pir.c')
common_sources += files('gf256.c', 'gf256_isal.c', 'reed_solomon.c', 'decode.c', 'shamir.c',
  'ldc.c', 'ldc_code.c', 'ldc_plan.c')
x86_kernels += [
  ['gf256_avx2', files('gf256_avx2.c'), avx2],
  ['gf256_gfni256', files('gf256_gfni256.c'), avx2 + ['-mgfni']],
  ['gf256_gfni512', files('gf256_gfni512.c'), avx512 + ['-mgfni']],
]
subdir('lwe')
subdir('rlwe')
subdir('dpf')
