# Installs or upgrades ismrd on the hosts of the group `ismr`, and writes their URLs to a file. Then it
# does the same for the workers in the group `ismr_workers`, and has their daemons list them.
# inventory.example.yml lists the variables.
- name: Run ismrd
  hosts: ismr
  become: true
  gather_facts: false
  # One at a time, so that reads go on and a bad package stops at the first host.
  serial: "{{ ismr_serial | default(1) }}"
  vars_files: [vars.yml]
  vars:
    unit: ismrd
    daemon_host: "{{ inventory_hostname }}"
    url_port: "{{ ismr_port | default(7470) }}"
    listen_host: "{{ ismr_listen | default('[::]' if ':' in address else '0.0.0.0') }}"
    metrics: "{{ ismr_metrics | default('127.0.0.1:7471') }}"
    workers: >-
      {{ groups.ismr_workers | default([]) | map('extract', hostvars)
         | selectattr('ismr_daemon', 'defined') | selectattr('ismr_daemon', '==', daemon_host)
         | map(attribute='inventory_hostname') | list }}
    storage_flags: "{{ ' --storage ' ~ ismr_storage if ismr_storage is defined else '' }}"
  tasks:
    - name: Check the variables
      ansible.builtin.assert:
        quiet: true
        that:
          - ismr_package is defined and ismr_package is file
          - ismr_clients is defined and ismr_clients is not string
          - ismr_clients | reject('match', '[a-z2-7]{52}$') | list == []
        fail_msg: >-
          ismr_package must be the path that deploy/package printed, and ismr_clients a list of keys
          as `ismr id` prints them.

    - name: Check that a bucket is there for the workers
      ansible.builtin.assert:
        quiet: true
        that: ismr_storage is defined or not workers
        fail_msg: A daemon that has workers needs ismr_storage.

    - ansible.builtin.import_tasks: tasks/package.yml

    - ansible.builtin.import_tasks: tasks/bucket.yml
      when: ismr_storage is defined

    - ansible.builtin.import_tasks: tasks/move.yml
      when: ismr_storage is defined

    - ansible.builtin.import_tasks: tasks/broker.yml
      when: workers | length > 0

    - name: Set the daemon's flags
      ansible.builtin.copy:
        content: |
          # Written by Ansible.
          ISMRD_OPTIONS="--listen {{ listen_host }}:{{ url_port }} --metrics {{ metrics }} {{
            ismr_flags | default('') ~ storage_flags ~ (' ' ~ broker_flags if workers else '') }}"
        dest: /etc/default/ismrd
        mode: "0644"
      register: flags

    - name: Start the daemon
      ansible.builtin.systemd:
        name: ismrd
        enabled: true
        state: "{{ 'restarted' if changes | select('changed') | list else 'started' }}"
      vars:
        changes: "{{ [flags, bucket_keys, bucket_authority, broker_certificate, broker_login] }}"

    # This comes after the daemon's start, which makes the directory. Only the daemon and root can
    # enter it.
    - name: Authorise the clients
      ansible.builtin.copy:
        content: |
          # Written by Ansible.
          {% for key in ismr_clients %}
          {{ key }}
          {% endfor %}
        dest: /var/lib/ismr/authorized_keys
        mode: "0644"
      register: clients

    # The second play adds each worker's line, so that a worker that is down keeps its own.
    - name: Strike off the workers that the inventory no longer gives it
      ansible.builtin.lineinfile:
        path: /var/lib/ismr/authorized_workers
        regexp: "^(?!\\w+ # ({{ workers | map('regex_escape') | join('|') }})$)"
        state: absent
      register: struck

    - name: Have the daemon reread them
      ansible.builtin.systemd:
        name: ismrd
        state: reloaded
      when: clients.changed or struck.changed

    - name: Ask for the daemon's key
      ansible.builtin.command: systemctl show --property=StatusText --value ismrd
      register: status
      check_mode: false
      changed_when: false
      failed_when: status.stdout is not search('ismr://[a-z2-7]{52}@')

    # A line for each host, so that a run with --limit or a host down keeps the others' lines.
    - name: Record its URL
      ansible.builtin.lineinfile:
        path: "{{ ismr_servers_file | default(inventory_dir ~ '/servers') }}"
        regexp: "@{{ url_host | regex_escape }}:{{ url_port }}$"
        line: "--server {{ status.stdout | regex_search('ismr://[a-z2-7]{52}@') }}{{ url_host }}:{{ url_port }}"
        create: true
        mode: "0644"
      delegate_to: localhost
      become: false
      throttle: 1

- name: Run the workers
  hosts: "{{ groups.ismr_workers | default([]) }}"
  become: true
  gather_facts: false
  serial: "{{ ismr_serial | default(1) }}"
  vars_files: [vars.yml]
  vars:
    unit: ismrd-worker
    daemon_host: "{{ ismr_daemon }}"
    metrics: "{{ ismr_worker_metrics | default('127.0.0.1:7472') }}"
  tasks:
    - name: Check the variables
      ansible.builtin.assert:
        quiet: true
        that:
          - ismr_package is defined and ismr_package is file
          - ismr_daemon is defined and ismr_daemon in groups.ismr
          - daemon.ismr_storage is defined
        fail_msg: >-
          ismr_package must be the path that deploy/package printed, and ismr_daemon a host of the
          group ismr that has ismr_storage.

    - ansible.builtin.import_tasks: tasks/package.yml

    - ansible.builtin.import_tasks: tasks/bucket.yml

    - name: Fetch the broker's certificate, and the workers' password
      ansible.builtin.slurp:
        src: "{{ item }}"
      loop: [/etc/ismr/ismrd.nats-ca.pem, /etc/credstore/ismr-broker.worker]
      delegate_to: "{{ daemon_host }}"
      register: fetched
      no_log: true

    - name: Trust that certificate
      ansible.builtin.copy:
        content: "{{ fetched.results[0].content | b64decode }}"
        dest: /etc/ismr/ismrd-worker.nats-ca.pem
        mode: "0644"
      register: broker_certificate

    - name: Store that password
      ansible.builtin.copy:
        content: "worker:{{ fetched.results[1].content | b64decode }}"
        dest: /etc/credstore/ismrd-worker.nats-credentials
        mode: "0600"
      register: broker_login
      no_log: true
      diff: false

    - name: Set the worker's flags
      ansible.builtin.copy:
        content: |
          # Written by Ansible.
          ISMRD_OPTIONS="--metrics {{ metrics }} --storage {{ daemon.ismr_storage }} {{
            broker_flags }} {{ ismr_worker_flags | default('') }}"
        dest: /etc/default/ismrd-worker
        mode: "0644"
      register: flags

    - name: Start the worker
      ansible.builtin.systemd:
        name: ismrd-worker
        enabled: true
        state: "{{ 'restarted' if changes | select('changed') | list else 'started' }}"
      vars:
        changes: "{{ [flags, bucket_keys, bucket_authority, broker_certificate, broker_login] }}"

    - name: Ask for the worker's key
      ansible.builtin.command: systemctl show --property=StatusText --value ismrd-worker
      register: status
      check_mode: false
      changed_when: false
      failed_when: status.stdout is not match('[a-z2-7]{52}$')

    - name: List it at its daemon
      ansible.builtin.lineinfile:
        path: /var/lib/ismr/authorized_workers
        regexp: " # {{ inventory_hostname | regex_escape }}$"
        line: "{{ status.stdout }} # {{ inventory_hostname }}"
        create: true
        mode: "0644"
      delegate_to: "{{ daemon_host }}"
      throttle: 1
      register: listed

    - name: Have the daemon reread the list
      ansible.builtin.systemd:
        name: ismrd
        state: reloaded
      delegate_to: "{{ daemon_host }}"
      throttle: 1
      when: listed.changed
