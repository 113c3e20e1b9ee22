executable('decrypt', 'decrypt.c', dependencies: common)
shared_module('newer_unicode', 'newer_unicode.c', c_args: strict, dependencies: utf8proc,
  override_options: ['b_sanitize=none'])
