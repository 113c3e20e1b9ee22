"""The published test vectors are true of the product and of the docs, and leave nothing out."""

import pytest

from vectors import FILE, REFUSED, VECTORS, encode, product, reading
from vectors.reading.connections import TYPES

# The sections whose code has a kernel for each kind of processor.
WITH_KERNELS = ("encryption", "retrieval", "voprf")


def name(value):
    return f"{value.section}: {value.name}" if value in VECTORS else value


def check(vector, outputs):
    assert vector.outputs == outputs, f"the outputs computed are {encode(outputs, longest=1024)}"


def accepted(section):
    return [vector for vector in VECTORS if vector.section == section and vector.outputs != REFUSED]


@pytest.mark.parametrize("vector", VECTORS, ids=name)
def test_the_product_gives_the_outputs(lab, vector):
    # A batch is slow to preprocess, and uses no kernel that a single query does not.
    on_each = vector.section in WITH_KERNELS and "batch" not in vector.inputs
    for cpu in (None, "avx2", "portable") if on_each else (None,):
        check(vector, product.compute(vector, lab, cpu))


@pytest.mark.plain
@pytest.mark.parametrize("vector", VECTORS, ids=name)
def test_a_reading_of_the_docs_gives_the_outputs(vector):
    check(vector, reading.compute(vector))


def test_the_file_has_each_section_that_has_a_check_and_nothing_else():
    assert list(FILE) == ["about", "notation", "sections"]
    sections = [*product.library("list", {})["sections"], *product.PROGRAMS]
    assert sorted(FILE["sections"]) == sorted(sections) == sorted(reading.SECTIONS)
    for section, content in FILE["sections"].items():
        assert list(content) == ["about", "defined_in", "in", "out", "vectors"]
        assert all(list(vector) == ["in", "out"] for vector in content["vectors"].values())
        assert accepted(section), f"{section} needs a vector that is not refused"


@pytest.mark.parametrize("section", FILE["sections"])
def test_each_field_is_described_and_used(section):
    content = FILE["sections"][section]
    for side in ("in", "out"):
        used = {field for vector in content["vectors"].values() for field in vector[side]}
        assert used - set(REFUSED) == set(content[side])


@pytest.mark.parametrize("section, step", [("encryption", "updated"), ("retrieval", "row")])
def test_each_scheme_has_a_vector(section, step):
    covered = {vector.inputs["scheme"] for vector in accepted(section) if step in vector.outputs}
    assert covered == set(product.library("list", {})[section])


def test_each_field_of_each_message_is_set_in_a_vector():
    def fields_in(descriptor, fields):
        for field in map(descriptor.fields_by_name.get, fields):
            yield field.full_name
            values = fields[field.name] if field.message_type else []
            for value in values if isinstance(values, list) else [values]:
                yield from fields_in(field.message_type, value)

    covered = {
        field
        for vector in accepted("message")
        for field in fields_in(TYPES[vector.inputs["type"]].DESCRIPTOR, vector.outputs["fields"])
    }
    defined = {field.full_name for type in TYPES.values() for field in type.DESCRIPTOR.fields}
    assert covered == defined
