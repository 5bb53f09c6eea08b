"""Opens the JSON files that hpvar writes. Each names its format, and the version of that."""

import json
from typing import Any

from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._io import limits
from hpvar._io.source import Source


def read_document(source: Source, kind: str, newest: int, what: str) -> dict[str, Any]:
    """Return a document of one format and no later schema. `what` ends "this is not …"."""
    content = source.read(limits.SAVED, copies=30)
    with source.parsing("JSON"):
        document = json.loads(content)
    if not isinstance(document, dict) or document.get("format") != kind:
        raise source.error(f"this is not {what}.")
    with source.blamed():
        if (schema := checks.integer("schema", document.get("schema"), 1)) > newest:
            raise InputError(f"its schema is {schema}, and this hpvar reads {newest}: upgrade it.")
    return document
