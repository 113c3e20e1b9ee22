"""PrivDB, PrivMultDB and ByzPrivMultDB. In the paper each serves one query; these start over after
each reconstruction, and keep their histories and roles."""

OK, EPSILON = "ok", "epsilon"


class PrivMultDB:
    def __init__(self, size, servers, t):
        self.size, self.servers, self.t = size, servers, t
        self.memory, self.active = None, False
        self.histories = [[] for _ in range(servers)]
        self.coalition = None
        self.index, self.answers = None, {}

    # Interface C0

    def init(self, memory):
        if self.memory is None:
            self.memory = list(memory)

    def write(self, index, value):
        if self.memory is not None and not self.active:
            self.memory[index] = value

    def init_complete(self):
        self.active = self.memory is not None

    # Interface C

    def query(self, index):
        if self.active and self.index is None and index < self.size:
            self.index = index
            for history in self.histories:
                history.append("query")

    def reconstruct(self):
        if len(self.answers) < self.servers:
            return None
        value = self.memory[self.index]
        self.index, self.answers = None, {}
        return value

    # Interfaces S_j

    def answer(self, server, answer=OK):
        if self.index is not None and server not in self.answers:
            self.answers[server] = answer
            self.histories[server].append(answer)

    def get_hist(self, server):
        return self.histories[server] if server in (self.coalition or ()) else None

    # Interface W

    def form_coalition(self, members):
        if len(members) > self.t or self.coalition is not None:
            return None
        self.coalition = set(members)
        return True


class PrivDB(PrivMultDB):
    """One server, which needs no coalition to see its history."""

    def __init__(self, size):
        super().__init__(size, servers=1, t=1)
        self.coalition = {0}


class ByzPrivMultDB(PrivMultDB):
    def __init__(self, size, servers, t, u):
        super().__init__(size, servers, t)
        self.u, self.byzantines = u, None

    def bad_answer(self, server):
        if server not in (self.byzantines or ()):
            return None
        self.answer(server, EPSILON)
        return True

    def form_byzantines(self, members):
        if len(members) > self.u or self.byzantines is not None:
            return None
        self.byzantines = set(members)
        return True
