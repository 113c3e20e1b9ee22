# Moves the segments of a daemon that has so far run without --storage. The daemon's flags are
# written only after this, so a run that is cut short is taken up by the next.
- name: See whether the daemon keeps its segments on its disk
  ansible.builtin.shell: >-
    test -e /var/lib/ismr/format && ! grep -q '^ISMRD_OPTIONS=.*--storage' /etc/default/ismrd
  register: on_disk
  check_mode: false
  changed_when: false
  failed_when: on_disk.rc > 1

- name: Stop the daemon
  ansible.builtin.systemd:
    name: ismrd
    state: stopped
  when: on_disk.rc == 0

- name: Move its segments to the bucket
  ansible.builtin.command: >-
    systemd-run --wait --pipe --collect --unit ismrd-move -p DynamicUser=yes -p User=ismrd
    -p StateDirectory=ismr -p StateDirectoryMode=0700 -p EnvironmentFile=/etc/credstore/ismrd.bucket
    ismrd --data /var/lib/ismr --storage {{ ismr_storage | quote }} --move-to bucket
  when: on_disk.rc == 0
