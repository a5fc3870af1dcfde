"""Formats 1 and 2 tag each record with its kind, and each array that is a tensor."""

from collections.abc import Callable, Mapping
from typing import Any

Fields = dict[str, Any]


def record(tag: str, **fields: Any) -> Fields:
    return {tag: {"dict": fields}}


def rewritten(node: Any, rewrite: Callable[[str, Any], Any]) -> Any:
    """With `rewrite(tag, content)` in place of every tagged node, the innermost first."""
    if isinstance(node, list):
        return [rewritten(item, rewrite) for item in node]
    if not isinstance(node, dict) or "array" in node:
        return node
    ((tag, content),) = node.items()
    if tag == "dict":
        return {tag: {key: rewritten(item, rewrite) for key, item in content.items()}}
    content = rewritten(content, rewrite)
    return {tag: content} if tag == "tuple" else rewrite(tag, content)


def changed(content: Fields, changes: Mapping[str, Callable[[Fields], None]]) -> Fields:
    """With the fields of each record changed in place by the function for its tag."""

    def rewrite(tag: str, inner: Any) -> Fields:
        if tag in changes:
            changes[tag](inner["dict"])
        return {tag: inner}

    return rewritten({"content": content}, rewrite)["content"]
