# What both plays derive from the inventory. Each sets `unit`, and `daemon_host`, which is the host
# itself or the one that it works for.
daemon: "{{ hostvars[daemon_host] }}"
# Through hostvars, since in a delegated task ansible_host names the delegate.
address: "{{ daemon.ismr_address | default(daemon.ansible_host | default(daemon_host)) }}"
url_host: "{{ '[' ~ address ~ ']' if ':' in address else address }}"
broker_port: "{{ daemon.ismr_broker_port | default(4222) }}"
# Behind address translation, a daemon may be unable to reach its own address.
broker_host: "{{ '127.0.0.1' if unit == 'ismrd' else url_host }}"
broker_flags: >-
  --nats tls://{{ broker_host }}:{{ broker_port }}
  --nats-ca /etc/ismr/{{ unit }}.nats-ca.pem
  --nats-credentials /run/credentials/{{ unit }}.service/{{ unit }}.nats-credentials
