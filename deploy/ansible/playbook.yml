# Installs or upgrades ismrd on the hosts of the group `ismr`, and writes their URLs to a file.
# inventory.example.yml lists the variables.
- name: Run ismrd
  hosts: ismr
  become: true
  gather_facts: false
  # One at a time, so that reads go on and a bad package stops at the first host.
  serial: "{{ ismr_serial | default(1) }}"
  vars:
    url_port: "{{ ismr_port | default(7470) }}"
    # Through hostvars, since in a delegated task ansible_host names the delegate.
    ssh_host: "{{ hostvars[inventory_hostname].ansible_host | default(inventory_hostname) }}"
    address: "{{ ismr_address | default(ssh_host) }}"
    url_host: "{{ '[' ~ address ~ ']' if ':' in address else address }}"
    listen: "{{ ismr_listen | default('[::]' if ':' in address else '0.0.0.0') }}:{{ url_port }}"
    metrics: "{{ ismr_metrics | default('127.0.0.1:7471') }}"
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

    - name: Make a place for the package
      ansible.builtin.file:
        path: /var/cache/ismr
        state: directory
        mode: "0755"

    - name: Copy the package
      ansible.builtin.copy:
        src: "{{ ismr_package }}"
        dest: /var/cache/ismr/ismr.deb
        mode: "0644"
      register: package

    - name: Update the package lists, for the dependencies
      ansible.builtin.apt:
        update_cache: true
      when: package.changed

    - name: Install the package
      ansible.builtin.apt:
        deb: /var/cache/ismr/ismr.deb
        install_recommends: false

    - name: Set the daemon's flags
      ansible.builtin.copy:
        content: |
          # Written by Ansible.
          ISMRD_OPTIONS="--listen {{ listen }} --metrics {{ metrics }} {{ ismr_flags | default('') }}"
        dest: /etc/default/ismrd
        mode: "0644"
      register: flags

    - name: Start the daemon
      ansible.builtin.systemd:
        name: ismrd
        enabled: true
        state: "{{ 'restarted' if flags.changed else 'started' }}"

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

    - name: Have the daemon reread them
      ansible.builtin.systemd:
        name: ismrd
        state: reloaded
      when: clients.changed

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
