unit_tests += [
  ['rlwe', files('scheme.c', 'table.c'), []],
  ['rlwe_queries', files('queries.c', 'table.c'), []],
  ['rlwe_kernels', files('kernels.c', 'table.c'), []],
  ['buckets', files('buckets.c'), []],
]
