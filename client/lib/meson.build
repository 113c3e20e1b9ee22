client_sources = files('handle.c', 'observer.c', 'options.c')
subdir('unicode')
subdir('home')
subdir('transport')
subdir('replication')
subdir('integrity')
subdir('encryption')
subdir('retrieval')
subdir('local')
subdir('directory')
subdir('store')
subdir('table')
subdir('upkeep')
subdir('recovery')
subdir('drill')
subdir('exposure')

client_needs = [common, libcsv, jansson]
client_library = static_library('client', client_sources, dependencies: client_needs,
  c_args: small_frames, gnu_symbol_visibility: 'hidden')
# For the tests, which reach the internals.
client = declare_dependency(link_with: client_library, dependencies: client_needs)

# Writes go through common/base/quiet_write.c. The library stays loaded after dlclose, because the
# thread of a name lookup that hangs cannot be stopped.
guest_flags = ['-Wl,--wrap=write,--wrap=pwrite64,--wrap=ftruncate64', '-Wl,-z,nodelete']
libismr = shared_library('ismr', link_whole: client_library, dependencies: client_needs,
  link_args: guest_flags, version: meson.project_version(), install: true)
install_headers('ismr.h')
