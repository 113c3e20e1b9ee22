common_sources = []
# Vector files, as [name, sources, flags]. Only these are compiled with vector flags.
x86_kernels = []
avx2 = ['-mavx2', '-mfma', '-mbmi2']
avx512 = avx2 + ['-mavx512f', '-mavx512bw', '-mavx512dq', '-mavx512vl']

subdir('base')
subdir('text')
subdir('net')
subdir('group')
subdir('ring')
subdir('ue')
subdir('pir')

common_needs = [proto, libm, threads, libuv, sodium, openssl, isal, utf8proc]
kernel_libraries = []
# Under GCC's ASan a kernel's vectors would live in checked memory, and not in registers, which makes
# the tests several times slower. All checks stay but that for use after a scope's end.
kernel_flags = strict
if get_option('b_sanitize').contains('address') and cc.get_id() == 'gcc'
  kernel_flags += ['-O2', '-fno-sanitize-address-use-after-scope']
endif
if host_machine.cpu_family() == 'x86_64'
  foreach kernel : x86_kernels
    kernel_libraries += static_library(kernel[0], kernel[1], c_args: kernel_flags + kernel[2],
      include_directories: root, dependencies: common_needs, gnu_symbol_visibility: 'hidden')
  endforeach
endif

common = declare_dependency(include_directories: root, dependencies: common_needs,
  compile_args: strict,
  link_with: static_library('common', common_sources, c_args: strict, include_directories: root,
    link_whole: kernel_libraries, dependencies: common_needs, gnu_symbol_visibility: 'hidden'))
