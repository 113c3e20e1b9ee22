common_sources += files('dpf.c', 'tree.c')
