common_sources += files('pir.c')
common_sources += files('gf256.c', 'gf256_isal.c', 'reed_solomon.c', 'decode.c', 'shamir.c',
  'ldc.c', 'ldc_code.c', 'ldc_plan.c', 'scratch.c', 'subfield.c', 'weighted_sum.c',
  'xor_scan.c', 'xor_kernel.c')
x86_kernels += [
  ['gf256_avx2', files('gf256_avx2.c'), avx2],
  ['gf256_gfni256', files('gf256_gfni256.c'), avx2 + ['-mgfni']],
  ['gf256_gfni512', files('gf256_gfni512.c'), avx512 + ['-mgfni']],
  ['xor_avx2', files('xor_kernel.c'), avx2 + ['-DXOR_AVX2']],
  ['xor_avx512', files('xor_kernel.c'), avx512 + ['-DXOR_AVX512']],
]
subdir('lwe')
subdir('rlwe')
subdir('dpf')
