"""Private classes as dicts of built-in types and NumPy arrays, and back.

A record is stored as a dict of its fields, with its kind under "record". So a change to the
fields of a class in `RECORDS` is a new format.
"""

from typing import Any, get_type_hints

from scipy import sparse

from .._ensemble.ensemble import Clustered, Ensemble
from .._input.blocks import Block
from .._input.label_index import LabelIndex
from .._linalg.csr import CsrMatrix
from .._scaling.labeller import Labeller
from .._scaling.landmarks import Leaves
from .._scaling.pins import Pins
from .._scaling.profiles import Profiles

# The names are stored: a class may be renamed, but not its key. The default adds its own.
RECORDS: dict[str, type] = {
    "block": Block,
    "clustered": Clustered,
    "ensemble": Ensemble,
    "label_index": LabelIndex,
    "labeller": Labeller,
    "leaves": Leaves,
    "matrix": CsrMatrix,
    "pins": Pins,
    "profiles": Profiles,
}


def plain(value: Any) -> Any:
    """A record as a dict, and anything else as it is."""
    if isinstance(value, sparse.csr_array):
        fields = {name: getattr(value, name) for name in ("data", "indices", "indptr", "shape")}
        return {"record": "csr", **fields}
    kinds = {record: kind for kind, record in RECORDS.items()}
    if type(value) not in kinds:
        return value
    fields = {name: plain(getattr(value, name)) for name in get_type_hints(type(value))}
    return {"record": kinds[type(value)], **fields}


def built(value: Any) -> Any:
    """The inverse of `plain`."""
    if not (isinstance(value, dict) and "record" in value):
        return value
    fields = {name: built(field) for name, field in value.items()}
    kind = fields.pop("record")
    if kind == "csr":
        arrays = fields["data"], fields["indices"], fields["indptr"]
        return sparse.csr_array(arrays, fields["shape"])
    return RECORDS[kind](**fields)
