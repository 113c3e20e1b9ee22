proto_files = files(
  'table.proto',
  'wire.proto',
  'keyring.proto',
  'disk.proto',
  'drill.proto',
  'workers.proto',
)

protoc = find_program('protoc-c')
proto_sources = []
proto_headers = []
foreach file : proto_files
  generated = custom_target(input: file, output: ['@BASENAME@.pb-c.c', '@BASENAME@.pb-c.h'],
    depend_files: proto_files,
    command: [protoc, '--proto_path=@CURRENT_SOURCE_DIR@', '--c_out=@OUTDIR@', '@INPUT@'])
  proto_sources += generated
  proto_headers += generated[1]
endforeach

proto = declare_dependency(sources: proto_headers, dependencies: protobuf,
  include_directories: include_directories('.'),
  # Without the generated assertions, since the library never aborts.
  link_with: static_library('proto', proto_sources, dependencies: protobuf, c_args: '-DNDEBUG',
    gnu_symbol_visibility: 'hidden'))
