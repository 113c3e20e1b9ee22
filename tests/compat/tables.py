"""Publishing by a chosen client; tests/system/table_support.py always uses the lab's owner."""


def publish(client, rows, *flags, code=0):
    """Publishes rows with a key and a value as the table "t"."""
    text = "key,value\n" + "".join(f"{row['key']},{row['value']}\n" for row in rows)
    client.run("publish", "t", "-", "--key", "key", *flags, input=text, code=code)


def share(client):
    """Writes the descriptor of "t" to the file "t.ismr"."""
    (client.cwd / "t.ismr").write_bytes(client.run("share", "t").stdout)
