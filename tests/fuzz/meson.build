# Only tests/fuzz/run builds these, as they need clang.
wrapped = {
  'world': ['uv_hrtime', 'clock_gettime', 'time', 'uv_sleep', 'usleep', 'uv_available_parallelism'],
  'pipe': ['tls_open', 'channel_accept', 'channel_connect', 'channel_close', 'channel_finish',
    'channel_send', 'channel_pause', 'channel_peer_key', 'channel_traffic', 'channel_queued',
    'channel_partial', 'channel_delivered', 'channel_group'],
}

# [name, dependency, more functions to wrap]
fuzzers = [
  ['frames', common, ['stream_read']],
  ['requests', daemon_parts, wrapped['pipe'] + ['uv_queue_work', 'log_line', 'pir_scheme_by_id']],
  ['disk', daemon_parts, ['log_line']],
  ['workers', daemon_parts, []],
  ['bucket', daemon_parts, []],
  ['replies', client, wrapped['pipe'] + ['uv_run']],
  ['keyring', client, []],
  ['keyfiles', client, ['crypto_pwhash']],
  ['descriptor', client, []],
  ['directory', client, []],
  ['input', client, []],
  ['json', client, []],
  ['text', daemon_parts, ['log_line']],
  ['s3_request', gateway, ['crypto_verify_32']],
  ['s3_documents', gateway, []],
  ['s3_objects', gateway, []],
  ['record', client, wrapped['pipe'] + ['uv_run']],
]

fuzz_support = static_library('fuzz', 'fuzz.c', 'world.c', 'pipe.c', 'scenes.c', 'home.c',
  'shelf.c', 'seeds.c', 'packing_seeds.c', 's3_seeds.c', dependencies: common, build_by_default: false)
fuzz_programs = []
foreach fuzzer : fuzzers
  flags = fuzzer[0] == 'record' ? [] : ['-fsanitize=fuzzer']
  foreach name : wrapped['world'] + fuzzer[2]
    flags += '-Wl,--wrap=' + name
  endforeach
  fuzz_programs += executable('fuzz_' + fuzzer[0], fuzzer[0] + '.c', link_with: fuzz_support,
    dependencies: fuzzer[1], link_args: flags, build_by_default: false)
endforeach
alias_target('fuzzers', fuzz_programs)
