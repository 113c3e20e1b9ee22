foreach part : ['request', 'signature', 'checksum', 'body', 'documents', 'values']
  unit_tests += [['s3_' + part, files('protocol_' + part + '.c', 'protocol_support.c'), [gateway]]]
endforeach
