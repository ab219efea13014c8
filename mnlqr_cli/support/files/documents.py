"""Users' YAML and JSON as plain values, within limits. Every route reads them here."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import yaml

from mnlqr_cli.errors import InputError, first_line, quote

MAX_TEXT_BYTES = 20_000_000
MAX_DEPTH = 16

# The base loader leaves scalars as text. PyYAML's own typing takes 010 for 8, and 1e-3 for text.
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_WORDS: dict[str, Any] = dict.fromkeys(("", "~", "null"))
_WORDS |= dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)
_WORDS |= {".inf": float("inf"), "-.inf": -float("inf")}


def parse_document(text: str, max_repeated: int = MAX_TEXT_BYTES) -> Any:
    """Return the contents of a JSON or YAML text, or None.

    Its aliases may stand for `max_repeated` characters in all.
    """
    # Comments in the style of C, and the fences of a snippet pasted from Markdown, are no content.
    text = re.sub(r"(?m)^[ \t]*(//|```).*$", "", text)
    try:
        document = json.loads(text, object_pairs_hook=_unique)
    except InputError:
        raise
    except (ValueError, RecursionError):
        # YAML also reads JSON with comments or trailing commas, and names the line if it cannot.
        document = _parse_yaml(text, max_repeated)
    check_depth(document)
    return document


def check_depth(document: Any) -> None:
    """Refuse a document that is nested more than `MAX_DEPTH` levels deep."""
    level = [document]
    for _ in range(MAX_DEPTH):
        children = (node.values() if isinstance(node, dict) else node for node in level)
        level = [
            child
            for node in children
            if isinstance(node, Iterable) and not isinstance(node, str)
            for child in node
            if isinstance(child, list | dict)
        ]
    if level:
        raise InputError(f"it is nested too deeply: the limit is {MAX_DEPTH} levels")


def _unique(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    """Return the pairs as a mapping, with YAML's `<<` merged in. Refuse a repeated key."""
    mapping: dict[str, Any] = {}
    merged: dict[str, Any] = {}
    for key, value in pairs:
        if not isinstance(key, str):
            raise InputError(f"a key must be a name, got {quote(key)}")
        if key in mapping:
            raise InputError(f"the key {quote(key)} occurs twice: keep one")
        sources = value if isinstance(value, list) else [value]
        if key == "<<" and all(isinstance(source, dict) for source in sources):
            for source in sources:
                merged = source | merged
        else:
            mapping[key] = value
    return merged | mapping


def _parse_yaml(text: str, max_repeated: int) -> Any:
    """Return the document in `text`, or raise an `InputError` that names the line."""
    try:
        return _from_events(yaml.parse(text.expandtabs(2), Loader=_LOADER), max_repeated)
    except yaml.MarkedYAMLError as error:
        line = _line(error.problem_mark)
        # A tab counts as two spaces, which need not be what the user's editor shows.
        before = text.split("\n")[max(0, _line(error.context_mark) - 1) : line]
        tabbed = [
            n for n, own in enumerate(before, line - len(before) + 1) if re.match(r" *\t", own)
        ]
        cause = f". Line {tabbed[-1]} is indented with a tab: use spaces" if tabbed else ""
        raise InputError(f"line {line}: {error.problem}{cause}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"not a YAML or JSON file ({first_line(error)})") from None


def _line(mark: Any) -> int:
    return mark.line + 1 if mark else 1


def _scalar(event: Any) -> Any:
    text = event.value
    if event.style:  # in quotes, or a block
        return text
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if text.lstrip("+-.")[:1].isdecimal():
        for kind in (int, float):
            with suppress(ValueError):
                return kind(text)
    return text


def _from_events(events: Iterable[Any], max_repeated: int) -> Any:
    """Build the document without recursion, so that depth and aliases can be bounded."""
    # For each open collection: whether it is a mapping, its anchor, the size before it, its items.
    stack: list[tuple[bool, str | None, int, list[Any]]] = [(False, None, 0, [])]
    anchors: dict[str | None, tuple[Any, int]] = {}
    size = repeated = 0  # in characters
    for event in events:
        value: Any
        if isinstance(event, yaml.CollectionStartEvent):
            stack.append((isinstance(event, yaml.MappingStartEvent), event.anchor, size, []))
            size += 1
            if len(stack) > MAX_DEPTH:
                raise InputError(f"line {_line(event.start_mark)}: nested too deeply")
            continue
        if isinstance(event, yaml.CollectionEndEvent):
            is_mapping, anchor, before, value = stack.pop()
            if is_mapping:
                value = _unique(zip(value[::2], value[1::2], strict=True))
            anchors[anchor] = value, size - before
        elif isinstance(event, yaml.ScalarEvent):
            is_key = stack[-1][0] and len(stack[-1][3]) % 2 == 0
            value = event.value if is_key else _scalar(event)
            anchors[event.anchor] = value, len(event.value) + 1
            size += len(event.value) + 1
        elif isinstance(event, yaml.AliasEvent):
            value, length = anchors.get(event.anchor, (None, max_repeated + 1))
            size, repeated = size + length, repeated + length
            if repeated > max_repeated:
                raise InputError(f"line {_line(event.start_mark)}: undefined or too large alias")
        else:
            continue
        stack[-1][3].append(value)
    documents = [document for document in stack[0][3] if document is not None]
    if len(documents) > 1:
        raise InputError(f"the file must hold one document, but holds {len(documents)}")
    return documents[0] if documents else None
