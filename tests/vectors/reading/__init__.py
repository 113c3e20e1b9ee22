"""A second implementation of the formats, which follows the docs and calls none of ismr's code.

Each section of the vectors has the function of the same name here. It takes a vector's inputs, and
returns its outputs. The aim is to be short and plain: nothing here is fast or constant-time, and it
refuses only such faults as the vectors hold.
"""

from cryptography.exceptions import InvalidSignature, InvalidTag
from cryptography.hazmat.primitives.keywrap import InvalidUnwrap

from .. import REFUSED
from . import connections, daemon, encryption, home, objects, retrieval, stores, tables, volume
from . import voprf, workers
from .primitives import Refused

SECTIONS = {
    function.__name__: function
    for module in (
        connections, encryption, retrieval, voprf, home, stores, objects, tables, daemon, volume,
        workers,
    )
    for function in module.SECTIONS
}


def compute(vector):
    try:
        return SECTIONS[vector.section](**vector.inputs)
    except (Refused, InvalidSignature, InvalidTag, InvalidUnwrap):
        return REFUSED
