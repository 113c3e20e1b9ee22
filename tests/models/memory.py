"""cUSMR: a memory that can be updated, and whose leaks give away only the length of an entry.

The paper disables all of interface C while NeedUpdate is set. Here that rule holds for each entry:
C cannot reach one that needs its update until the converter has updated it."""


class CUSMR:
    """Every entry is padded to `length`."""

    def __init__(self, size, length):
        self.memory = [b""] * size
        self.length = length
        self.epoch, self.epochs = 1, [1] * size  # the memory's, and each entry's as it is stored
        self.need_update = self.changed = False
        self.leaked = set()  # of (index, epoch)

    # Interface C

    def read(self, index, private):
        """The value, and the epoch of the ciphertext that C sees. A private read takes every
        entry."""
        if index >= len(self.memory) or (private and self.need_update):
            return None
        return self.memory[index], self.epoch

    def write(self, index, value):
        if index >= len(self.memory) or len(value) > self.length:
            return None
        self.memory[index], self.epochs[index] = value, self.epoch
        self.changed = self.need_update
        return True

    def ask_update(self):
        self.epoch += not self.need_update
        self.need_update = True

    def get_status(self):
        return self.need_update

    # Sub-interface S.1

    def update(self):
        """What was overwritten during an update is erased only by a further one."""
        self.epoch += self.changed
        self.epochs = [self.epoch] * len(self.memory)
        self.need_update = self.changed = False

    # Sub-interface S.2

    def leak(self, index, once):
        """With `once` this is cUSMR^1, and otherwise cUSMR^+."""
        event = index, self.epochs[index]
        if once and event in self.leaked:
            return None
        self.leaked.add(event)
        return self.length, self.epochs[index]
