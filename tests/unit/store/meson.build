unit_tests += [
  ['spans', files('spans.c'), client],
  ['tree', files('tree.c'), client],
  ['seal', files('seal.c'), client],
]
