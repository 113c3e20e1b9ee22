unit_tests += [['input', files('capture.c', 'encodings.c', 'input.c', 'json.c', 'layouts.c'),
  [client]]]
