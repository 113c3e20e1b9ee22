unit_tests += [['exposure', files('dates.c'), [client]]]
unit_tests += [['options', files('options.c'), [client]]]
