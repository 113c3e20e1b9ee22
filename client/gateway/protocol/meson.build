protocol_sources = files('refusal.c')
