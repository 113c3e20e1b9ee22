unit_tests += [['storage', files('storage.c'), [daemon_parts]]]
unit_tests += [['batch', files('batch.c'), [daemon_parts]]]
unit_tests += [['pulse', files('pulse.c'), [daemon_parts]]]
