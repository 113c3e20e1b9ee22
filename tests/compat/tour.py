"""A script that uses every command and flag of 0.1.0, as a program written against it might."""

import json
import shlex
from dataclasses import dataclass
from string import Template

from harness import flip

# Each line is an exit code and a command, to which --json is added. $A, $B, $C and $DOWN are
# daemons, and $IMPOSTOR has the wrong key. Of the other lines, `stop` stops $DOWN, `other` changes
# to a second home, and `spoil` damages the record of the store s there.
SCRIPT = """
0 id
0 help put
0 --help
0 --version
2 no-such-command
0 key list
0 status

0 create s --server $A --server $B --stats
2 create s --server $A
0 create shine --server $A --scheme shine --slot-size 300
0 create rise --server $A --scheme rise --slot-size 300
0 create array --server $A --server $B --server $C --scheme blmr --collude 2 --slots 4
5 create forged --server $IMPOSTOR
0 put s tree
0 put s text --as copy
0 put s - --as piped
2 put s -
1 put absent text
0 ls s
0 get s copy
0 get s tree/text --private
0 get s piped --pir shamir
0 get s piped --pir lwe --timeout 30
0 get s tree -o restored
1 get s absent
0 rm s piped
1 rm s piped
0 write array 1
2 write array 4
0 read array 1 0 1
0 read array 1 --private
0 read array 1 --pir shamir
0 read array 1 --pir lwe
0 rotate s
0 rotate array --no-wait
0 rotate array
0 verify s
0 repair s
0 repair s --trust
0 repair s --replace $B $C
0 exposure s --key 1 --token 2 --data 2
0 exposure array --key 1 --data 1
0 exposure --epochs 8 --key 4 --token 5 --data 6
2 exposure --epochs 8 --token 1

0 publish t t.csv --key key --server $A --server $B --server $C --pir shamir --collude 1
0 publish t t.csv --key key --ignore-case --encoding utf-8 --delimiter , --header-line 1
0 publish lwe t.csv --key key --server $A --pir lwe --symmetric
0 publish ldc t.csv --key key --server $A --server $B --server $C --pir ldc
0 publish lines - --lines --server $A
2 publish t t.csv --key absent
0 share t
0 lookup t K1
1 lookup lwe k2 absent
0 lookup ldc k3
0 lookup lines --keys text
0 verify t
0 status t
0 status

0 drill run --server $A --scheme blmr
0 drill run --server $A --scheme shine
0 drill run --server $A --scheme rise
0 drill create toy --server $A --server $B --server $C --scheme blmr --collude 1 --slots 2
0 drill create toy-shine --server $A --scheme shine --slot-size 300
0 drill create toy-rise --server $A --scheme rise --slot-size 300
0 write toy 0
0 drill status toy --server $A
0 drill leak toy 0 --count 2 --server $A
0 drill leak toy 0 --unlimited
0 drill leak-key toy
5 drill leak-key s
0 drill leak-token toy
0 drill decrypt toy
0 exposure toy
0 drill coalition toy --server $A
0 read toy 0 --pir shamir
0 drill history toy --server $A
0 drill query toy --server $A
0 drill byzantines toy --server $C
0 drill bad-answer toy --server $C --count 2 --silent
0 drill reset toy --forget
0 destroy toy --yes
0 destroy toy-shine -y
0 destroy toy-rise

0 create doomed --server $A --server $DOWN
- stop
0 status doomed
3 put doomed text
3 verify doomed
3 destroy doomed
0 destroy doomed --force

0 key recovery -o recovery.txt
0 key recovery --output renewed.txt --old recovery.txt
0 key list
0 key replace --recovery renewed.txt
0 key export rise -o rise.ismr --passphrase-file passphrase
0 key forget rise
1 ls rise

- other
0 key import rise.ismr --as moved --passphrase-file passphrase
0 key passphrase --new-passphrase-file passphrase
5 ls moved
0 key passphrase --remove --passphrase-file passphrase
0 key forget moved
0 key recover renewed.txt --server $A --old recovery.txt
0 get s copy
- spoil
4 ls s
"""
STEPS = [line.split(" ", 1) for line in SCRIPT.splitlines() if line]
COMMAND_LINES = [[*shlex.split(line), "--json"] for code, line in STEPS if code != "-"]
TEXT = b"one line\n"


@dataclass
class Outcome:
    line: str
    output: list | bytes | None  # the reports, or else data; None for text that is for people


def prepare(directory):
    (directory / "tree/empty").mkdir(parents=True)
    (directory / "tree/link").symlink_to("text")
    for name in "text", "tree/text", "tree/not UTF-8 \udcff":
        (directory / name).write_bytes(TEXT)
    (directory / "t.csv").write_text("key,value\n" + "".join(f"k{i},{i}\n" for i in range(40)))
    (directory / "passphrase").write_text("a test passphrase\n")


def output_of(words, result):
    if words[0] in ("get", "read"):
        return result.stdout
    if words[0] in ("help", "--help", "--version"):
        return None
    stats = result.stderr.splitlines()[-1:] if "--stats" in words else []
    return [json.loads(line) for line in result.text.splitlines() + stats]


def take_tour(lab, client_release, daemon_release):
    """Yields each command's Outcome, and fails at the first exit code that is not the script's."""
    prepare(lab.directory)
    client, other = lab.client(release=client_release), lab.client(release=client_release)
    daemons = lab.daemons(4, "--drill", allow=[client], release=daemon_release)
    urls = dict(zip(["A", "B", "C", "DOWN"], (daemon.url for daemon in daemons)))
    urls["IMPOSTOR"] = daemons[0].url.replace(daemons[0].key, daemons[1].key)

    for code, line in STEPS:
        if line == "stop":
            daemons[3].stop()
        elif line == "other":
            client = other
        elif line == "spoil":
            record = client.home / "keyring/s.key"
            record.write_bytes(flip(record.read_bytes(), -1))
        else:
            words = shlex.split(Template(line).substitute(urls))
            result = client.run(*words, "--json", input=TEXT, code=int(code))
            yield Outcome(line, output_of(words, result))
