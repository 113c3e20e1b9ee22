"""Whether one folder of .proto files keeps all that another defines."""

import subprocess
import tempfile

from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorSet


def describe_enums(scope, enums):
    for enum in enums:
        for value in enum.value:
            yield f"{scope}.{enum.name}.{value.name}", str(value.number)


def describe_messages(scope, messages):
    for message in messages:
        name = f"{scope}.{message.name}"
        yield name, "a message"
        for field in message.field:
            label = FieldDescriptorProto.Label.Name(field.label)
            kind = field.type_name or FieldDescriptorProto.Type.Name(field.type)
            text = f"{label} {kind} = {field.number}"
            if field.HasField("oneof_index"):
                text += f" in {message.oneof_decl[field.oneof_index].name}"
            yield f"{name}.{field.name}", text
        yield from describe_messages(name, message.nested_type)
        yield from describe_enums(name, message.enum_type)


def definitions(folder):
    """Every message, field and enum value, by its file and its full name."""
    with tempfile.NamedTemporaryFile() as out:
        command = ["protoc", f"-I{folder}", f"-o{out.name}", *folder.glob("*.proto")]
        subprocess.run(command, check=True)
        files = FileDescriptorSet.FromString(out.read()).file
    found = {}
    for file in files:
        scope = f"{file.name}: {file.package}"
        found[file.name] = file.syntax
        found.update(describe_messages(scope, file.message_type))
        found.update(describe_enums(scope, file.enum_type))
    return found


def changes(old_folder, new_folder):
    new = definitions(new_folder)
    for name, was in definitions(old_folder).items():
        if new.get(name) != was:
            yield f"{name} was {was}, and is {new.get(name, 'gone')}"
