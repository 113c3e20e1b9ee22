# Installs or upgrades the package. An upgrade restarts whichever of its services run.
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
