"""Keys, descriptors, URLs, recovery files, passphrases and authorized_keys, as people save them."""

import signal
import textwrap

import pytest
from harness import Identity, servers, wait_until

# Each turns a text with LF into a file.
FORMS = {
    "Notepad": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "big-endian": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "unmarked": lambda text: text.encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "DOS": lambda text: text.rstrip("\n").replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "classic Mac": lambda text: text.replace("\n", "\r").encode(),
}


def each_form(lab, text):
    """Saves the text as the file "saved" in each form, and yields that form's name."""
    for name, save in FORMS.items():
        (lab.directory / "saved").write_bytes(save(text))
        yield name


def quoted(text):
    lines = [part for line in text.splitlines() for part in textwrap.wrap(line, 60)]
    body = "".join(f">\u00a0{line} \n" for line in lines)
    return f"On Monday, Zoë wrote:\n> Here it is:\n{body}>\n> -- \n> Zoë\n"


@pytest.fixture
def table(lab, owner):
    where = servers(lab.daemons(2))
    owner.run("publish", "t", "-", "--lines", *where, input="Jörg\nLee, Bo\n")


def test_files_of_keys(lab, owner, table):
    for form in each_form(lab, "Jörg\n\n \t\u00a0\nLee, Bo\n"):
        found = owner.json_lines("lookup", "t", "--keys", "saved")
        assert [(line["key"], len(line["rows"])) for line in found] == [
            ("Jörg", 1),
            ("Lee, Bo", 1),
        ], form
    for form in each_form(lab, "\n \n"):
        assert "no key" in owner.run("lookup", "t", "--keys", "saved", code=2).stderr, form

    def look_up(data, code):
        return owner.run("lookup", "t", "--keys", "-", input=data, code=code).stderr

    assert "Windows-1252" in look_up("Jörg".encode("cp1252"), 0)
    assert "line 2" in look_up("a\nИван\n".encode("cp1251"), 2)
    assert "not text" in look_up(b"PK\x03\x04\x14\x00", 2)
    assert "CSV" in look_up('"Lee, Bo"\n', 1)


def test_descriptors(lab, owner, table):
    descriptor, reader = owner.run("share", "t").text, lab.client()
    for text in descriptor, quoted(descriptor):
        for _ in each_form(lab, text):
            reader.run("lookup", "saved", "Jörg")
        reader.run("lookup", text, "Jörg")
    cut = quoted(descriptor[:-2])
    assert "cut short" in reader.run("lookup", cut, "Jörg", code=2).stderr


def test_urls(lab, owner):
    url = lab.daemon().url
    for number, typed in enumerate([url + "/", url.upper(), url + "\r", f"\u00a0<{url}>"]):
        owner.run("create", f"s{number}", "--server", typed)
        assert owner.json("status", f"s{number}")["servers"][0]["url"] == url


def test_recovery_files(lab, owner):
    daemon, dead = lab.daemon(), f"ismr://{Identity().text}@127.0.0.1:0"
    owner.run("key", "recovery", "-o", "key")
    owner.run("create", "s", "--server", daemon.url)
    text = (lab.directory / "key").read_text()

    def recover(content, *flags, code=0):
        if content:
            (lab.directory / "saved").write_text(content)
        result = lab.client().run("key", "recover", "saved", *flags, code=code)
        assert ("recovered s" in result.text) == (code == 0)
        assert text.splitlines()[-1][:9] not in result.stderr
        return result.stderr

    for _ in each_form(lab, f"{text}\n{daemon.url}\n"):
        recover(None)
    recover(f"# Schlüssel für {daemon.url}/.\n{text}Daemon: <{daemon.url.upper()}>")
    recover(quoted(text), "--server", daemon.url)
    recover(text.replace(" ", ";"), "--server", daemon.url)
    recover(text + dead, "--server", daemon.url)
    assert "line 8" in recover(text + dead, code=2)
    assert "--server" in recover(text, code=2)
    assert "two recovery keys" in recover(text + text + daemon.url, code=2)
    assert "copy it again" in recover(text[:-3] + "\n" + daemon.url, code=2)


def test_passphrase_files(lab, owner):
    key = owner.key
    owner.run("key", "passphrase", "--new-passphrase-file", "-", input="für immer")
    for _ in each_form(lab, "für immer\nnot this line\n"):
        assert owner.run("id", "--passphrase-file", "saved").text.strip() == key
    owner.run("id", "--passphrase-file", "-", input="für".encode("utf-16"), code=5)
    for given, cause in [("für immer \r\n", "white space"), ("\nfür immer", "empty")]:
        assert cause in owner.run("id", "--passphrase-file", "-", input=given, code=5).stderr

    # In UTF-16, the first character holds the byte of a line feed. The pipe keeps what follows.
    wide = "上 " + "é" * 500
    (lab.directory / "new").write_text(wide + "\r\n", "utf-16")
    change = ["--passphrase-file", "saved", "--new-passphrase-file", "new"]
    owner.run("key", "passphrase", *change)
    piped = ["--passphrase-file", "-"]
    owner.run("create", "s", "--server", lab.daemon().url, *piped, input=wide)
    owner.run("put", "s", "-", "--as", "f", *piped, input=(wide + "\n").encode("utf-16") + b"data")
    assert owner.run("get", "s", "f", *piped, input=wide).text == "data"


@pytest.mark.parametrize("form", ["PowerShell", "DOS", "classic Mac"])
def test_a_passphrase_that_the_first_release_misread_still_opens(lab, owner, form):
    old, key = owner.released("0.1.0"), owner.key
    (lab.directory / "p").write_bytes(FORMS[form]("für immer\nnote\n"))
    old.run("create", "s", "--server", lab.daemon().url)
    old.run("key", "export", "s", "-o", "export", "--passphrase-file", "p")
    old.run("key", "passphrase", "--new-passphrase-file", "p")
    assert owner.run("id", "--passphrase-file", "p").text.strip() == key
    owner.run("id", "--passphrase-file", "-", input="für immer", code=5)
    lab.client().run("key", "import", "export", "--passphrase-file", "p")


def test_a_passphrase_that_is_no_text_is_taken_whole_or_refused(lab, owner):
    def protect(data, code=0):
        words = ["key", "passphrase", "--new-passphrase-file", "-"]
        return owner.run(*words, input=data, code=code).stderr

    key, noise = owner.key, b"\xe9\r\xb5q7\xf0"
    assert "Rich Text" in protect(b"{\\rtf1\\ansi\nsecret}", 2)
    assert "longer than 1024" in protect(b"x" * 1025, 2)
    (lab.directory / "p").write_text("padded ")
    assert "white space" in lab.client().run("key", "passphrase", "--passphrase-file", "p").stderr
    assert "cannot be read as text" in protect(noise)
    owner.run("id", "--passphrase-file", "-", input=noise[:2], code=5)
    assert owner.run("id", "--passphrase-file", "-", input=noise).text.strip() == key


def test_authorized_keys(lab, owner):
    others = [Identity().text for _ in range(3)]
    daemon = lab.daemon("--allow", others[0] + "\r", allow=[])

    def listed(data):
        loads = daemon.log.count("may own data:")
        (daemon.data / "authorized_keys").write_bytes(data)
        daemon.signal(signal.SIGHUP)
        wait_until(lambda: daemon.log.count("may own data:") > loads)
        return int(daemon.log.rpartition("may own data:")[2].split()[0]) - 1

    text = f'# Zoë\n{owner.key}\u00a0laptop\n\n"{others[1].upper()}",desk\n{others[2]};x\n'
    for number, save in enumerate(FORMS.values()):
        assert listed(save(text)) == 3
        owner.run("create", f"s{number}", "--server", daemon.url)
    assert "ignored" not in daemon.log

    appended = f"{owner.key} # Иван\n".encode("cp1251") + f"{others[1]}\r\n".encode("utf-16-le")
    assert listed(appended) == 2
    struck_out = "".join(f"{sign}{owner.key}\n" for sign in ["#上", ";", "// ", "-", '"'])
    assert listed(struck_out.encode("utf-16")) == listed(FORMS["big-endian"](struck_out)) == 0
