# Gives the service `unit` the address and the keys of the bucket of `daemon`.
- name: Check the bucket's variables
  ansible.builtin.assert:
    quiet: true
    that:
      - daemon.ismr_storage is match('s3://\S+$')
      - daemon.ismr_s3_endpoint is defined
      - daemon.ismr_s3_access_key is defined and daemon.ismr_s3_secret_key is defined
      - (ismr_worker_s3_access_key is defined) == (ismr_worker_s3_secret_key is defined)
    fail_msg: >-
      {{ daemon_host }} needs ismr_storage as s3://BUCKET/PREFIX, ismr_s3_endpoint,
      ismr_s3_access_key and ismr_s3_secret_key. A worker's own keys must come as a pair.

- name: Make places for certificates and for secrets
  ansible.builtin.file:
    path: "{{ item.path }}"
    state: directory
    mode: "{{ item.mode }}"
  loop:
    - { path: /etc/ismr, mode: "0755" }
    - { path: /etc/credstore, mode: "0700" }

- name: Copy the certificates that vouch for the bucket
  ansible.builtin.copy:
    src: "{{ daemon.ismr_s3_ca_bundle }}"
    dest: /etc/ismr/{{ unit }}.bucket-ca.pem
    mode: "0644"
  when: daemon.ismr_s3_ca_bundle is defined
  register: bucket_authority

- name: Store the bucket's keys
  ansible.builtin.copy:
    content: |
      # Written by Ansible.
      AWS_ENDPOINT_URL={{ daemon.ismr_s3_endpoint | quote }}
      AWS_REGION={{ daemon.ismr_s3_region | default('us-east-1') | quote }}
      AWS_ACCESS_KEY_ID={{ (ismr_worker_s3_access_key if own else daemon.ismr_s3_access_key) | quote }}
      AWS_SECRET_ACCESS_KEY={{ (ismr_worker_s3_secret_key if own else daemon.ismr_s3_secret_key) | quote }}
      {% if daemon.ismr_s3_ca_bundle is defined %}
      AWS_CA_BUNDLE=/etc/ismr/{{ unit }}.bucket-ca.pem
      {% endif %}
    dest: /etc/credstore/{{ unit }}.bucket
    mode: "0600"
  vars:
    own: "{{ unit == 'ismrd-worker' and ismr_worker_s3_access_key is defined }}"
  register: bucket_keys
  no_log: true
  diff: false
