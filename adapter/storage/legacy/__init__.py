"""Readers of earlier model formats. No other code knows their names, or what they left to code.

Each rewrites a manifest as the next format would hold it, and knows nothing of any class.
"""

from typing import Any

from spadapt.storage.legacy import format1, format2


def upgraded(content: dict[str, Any], version: int) -> dict[str, Any]:
    for reader in (format1, format2)[version - 1 :]:
        content = reader.upgraded(content)
    return content
