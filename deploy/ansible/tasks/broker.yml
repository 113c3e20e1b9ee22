# Runs a broker on the daemon's host, for it and its workers alone. The broker's key and passwords
# are made on that host, and its certificate is the only one that they trust.
- name: Install the broker
  ansible.builtin.apt:
    name: [nats-server, openssl]
    install_recommends: false
    cache_valid_time: 3600
    policy_rc_d: 101

- name: Check the broker's certificate, which must be good for another 30 days
  ansible.builtin.shell: >-
    openssl x509 -in /etc/ismr/ismrd.nats-ca.pem -noout -checkend 2592000 &&
    openssl x509 -in /etc/ismr/ismrd.nats-ca.pem -noout -checkhost {{ address | quote }} |
    grep 'does match'
  register: certificate
  check_mode: false
  changed_when: false
  failed_when: false

# An address is given as a name too, since the check above looks only at names.
- name: Make a key and a certificate for ten years
  ansible.builtin.shell: >-
    umask 077 &&
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 3650
    -subj /CN=ismr-broker -addext {{ names | quote }}
    -keyout /etc/ismr/broker.key -out /etc/ismr/ismrd.nats-ca.pem &&
    chown root:nats /etc/ismr/broker.key && chmod 640 /etc/ismr/broker.key &&
    chmod 644 /etc/ismr/ismrd.nats-ca.pem
  vars:
    names: >-
      subjectAltName=IP:127.0.0.1,DNS:{{ address }}{{
      ',IP:' ~ address if address is search(':|^[0-9.]+$') else '' }}
  when: certificate.rc != 0
  register: broker_certificate

- name: Make the passwords
  ansible.builtin.shell:
    cmd: umask 077 && openssl rand -hex -out /etc/credstore/ismr-broker.{{ item }} 16
    creates: /etc/credstore/ismr-broker.{{ item }}
  loop: [daemon, worker]

- name: Read them
  ansible.builtin.slurp:
    src: /etc/credstore/ismr-broker.{{ item }}
  loop: [daemon, worker]
  register: passwords
  no_log: true

- name: Give the daemon its password
  ansible.builtin.copy:
    content: "daemon:{{ passwords.results[0].content | b64decode }}"
    dest: /etc/credstore/ismrd.nats-credentials
    mode: "0600"
  register: broker_login
  no_log: true
  diff: false

- name: Configure the broker
  ansible.builtin.template:
    src: nats-server.conf.j2
    dest: /etc/nats-server.conf
    group: nats
    mode: "0640"
  register: broker_settings
  no_log: true
  diff: false

- name: Make a place for settings of its unit
  ansible.builtin.file:
    path: /etc/systemd/system/nats-server.service.d
    state: directory
    mode: "0755"

- name: Have it come back after a crash
  ansible.builtin.copy:
    content: |
      # Written by Ansible.
      [Service]
      Restart=on-failure
      RestartSec=2
    dest: /etc/systemd/system/nats-server.service.d/ismr.conf
    mode: "0644"
  register: broker_unit

- name: Start the broker
  ansible.builtin.systemd:
    name: nats-server
    enabled: true
    daemon_reload: "{{ broker_unit is changed }}"
    state: "{{ 'restarted' if broker_certificate is changed or broker_settings is changed else 'started' }}"
