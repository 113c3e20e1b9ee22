common_sources += files('ring.c', 'portable.c', 'keystream.c')
x86_kernels += [['ring_avx2', files('avx2.c'), avx2],
  ['ring_vaes', files('vaes.c'), avx2 + ['-mvaes']],
  ['ring_ifma', files('ifma.c', 'ifma_multiply.c', 'vaes.c'),
   avx512 + ['-mavx512ifma', '-mavx512vbmi', '-mvaes']]]
