protocol_sources = files('body.c', 'checksum.c', 'chunks.c', 'crc.c', 'documents.c', 'refusal.c',
  'request.c', 'signature.c', 'values.c', 'xml.c')
