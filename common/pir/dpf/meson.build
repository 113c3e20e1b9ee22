common_sources += files('dpf.c')
