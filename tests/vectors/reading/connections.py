"""Keys as text, URLs, messages and frames, as docs/formats.md and proto/ define them."""

import base64
import ipaddress
import re

from harness import ROOT, messages

from .primitives import public_key, require

TYPES = {
    name: getattr(module, name)
    for module in (messages(path.stem) for path in ROOT.glob("proto/*.proto"))
    for name in module.DESCRIPTOR.message_types_by_name
}


def fields_of(message):
    """The fields that are set, with an enum's value as its name."""

    def spell(field, value):
        if field.message_type:
            return fields_of(value)
        return field.enum_type.values_by_number[value].name if field.enum_type else value

    return {
        field.name: [spell(field, item) for item in value]
        if field.label == field.LABEL_REPEATED
        else spell(field, value)
        for field, value in message.ListFields()
    }


def spell_key(key):
    return base64.b32encode(key).decode().rstrip("=").lower()


def key_text(seed):
    return {"key": public_key(seed), "text": spell_key(public_key(seed))}


def url(text):
    found = re.fullmatch(r"ismr://([A-Za-z2-7]{52})@(\[.+\]|[\w.-]+):(\d+)", text, re.ASCII)
    require(found)
    key, host, port = base64.b32decode(found[1].upper() + "===="), found[2].lower(), int(found[3])
    require(spell_key(key) == found[1].lower() and 0 < port < 65536)
    if host[0] == "[":
        host = f"[{ipaddress.IPv6Address(host[1:-1])}]"
    canonical = f"ismr://{spell_key(key)}@{host}:{port}"
    return {"key": key, "host": host.strip("[]"), "port": port, "canonical": canonical}


def message(type, packed):
    outputs = {"fields": fields_of(TYPES[type].FromString(packed))}
    if type in ("Request", "Reply"):
        outputs["frame"] = len(packed).to_bytes(4, "big") + packed
    return outputs


SECTIONS = [key_text, url, message]
