"""Encrypted stores whose key rotates in place, and tables with private lookups.

    with ismr.Client() as client:
        docs = client.create("docs", urls)
        docs.put(b"Dear all", "letter.txt")
        docs.rotate()
        letter = docs.get("letter.txt", private=True)
"""

from . import _abi
from ._client import Client
from ._errors import (
    CorruptError,
    DeniedError,
    Error,
    InvalidError,
    NotFoundError,
    UnavailableError,
)
from ._records import (
    File,
    Match,
    PassphraseUse,
    Progress,
    Published,
    Report,
    Server,
    Stored,
    Traffic,
    Updated,
)
from ._stores import Array, Store
from ._tables import Table

__version__: str = _abi.library.ismr_version().decode()

__all__ = [
    "Array", "Client", "CorruptError", "DeniedError", "Error", "File", "InvalidError", "Match",
    "NotFoundError", "PassphraseUse", "Progress", "Published", "Report", "Server", "Store",
    "Stored", "Table", "Traffic", "UnavailableError", "Updated",
]

# Tracebacks and pickles then name each class as its users know it.
for _name in __all__:
    globals()[_name].__module__ = __name__
