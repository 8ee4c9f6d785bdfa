"""A study's file with its undo history. Every change is saved at once, so the page holds no state of its own."""

import codecs
import hashlib
import json
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import attrs

from pbee import limits
from pbee.errors import InputError
from pbee.io import read_bytes, read_json, write_file
from pbee.io.files import decode_text

MAX_VERSIONS, MAX_HISTORY_CHARACTERS = 100, 4_000_000


class ConflictError(InputError):
    """The file is not the one that the page last saw."""


@attrs.frozen
class Version:
    """A file's `text` with \\n as its line end. `revision` is a digest of its bytes."""

    text: str
    revision: str
    line_end: str
    has_bom: bool


@attrs.define
class _History:
    """The `texts` that undo and redo reach. `change_id` and `group` are those of the last change."""

    texts: list[str] = attrs.field(factory=list)
    index: int = -1
    change_id: str = ""
    group: str = ""

    def append(self, text: str) -> None:
        self.texts[self.index + 1 :] = [text]
        # The first text stays, as it is the file before the page changed it.
        while len(self.texts) > 3 and (
            len(self.texts) > MAX_VERSIONS or sum(map(len, self.texts)) > MAX_HISTORY_CHARACTERS
        ):
            del self.texts[1]
        self.index = len(self.texts) - 1


@attrs.frozen
class StudyFile:
    """The study at `path`. Its earlier texts are in `history_path`, so that undo outlives the server."""

    path: Path
    history_path: Path

    def read(self) -> Version:
        content = read_bytes(self.path, limits.TOML_BYTES)
        text = decode_text(content, str(self.path))[0] if content else ""
        return Version(
            re.sub(r"\r+\n|\r", "\n", text),
            hashlib.sha256(content).hexdigest()[:16],
            "\r\n" if "\r\n" in text else "\n",
            # Notepad's other Unicode encodings become UTF-8, which TOML requires.
            content.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)),
        )

    def count_steps(self, current: Version) -> tuple[int, int]:
        """Return how many changes can be undone, and how many redone."""
        history = self._load_history(current)
        return history.index, len(history.texts) - history.index - 1

    def change(self, revision: str, edit: Callable[[str], str], change_id: str = "", group: str = "") -> None:
        """Save `edit(text)`, or raise `ConflictError` if the file is not at `revision`.

        A repeated `change_id` is ignored. A change replaces the last one if both have the same `group`, so that the
        keystrokes in one field are one step of undo.
        """
        history = self._load_history(current := self.read())
        if change_id and change_id == history.change_id:
            return
        self._validate_revision(current, revision)
        if group and group == history.group:
            history.index -= 1
        base_text = history.texts[history.index]
        if (text := edit(base_text)) == current.text:
            return
        if text != base_text:
            history.append(text)
        history.change_id, history.group = change_id, group if text != base_text else ""
        self._save(current, text, history)

    def step(self, revision: str, offset: int, change_id: str = "") -> None:
        """Undo a change if `offset` is -1, or redo it if that is 1."""
        history = self._load_history(current := self.read())
        if (change_id and change_id == history.change_id) or not 0 <= history.index + offset < len(history.texts):
            return
        self._validate_revision(current, revision)
        history.index, history.change_id, history.group = history.index + offset, change_id, ""
        self._save(current, history.texts[history.index], history)

    def _validate_revision(self, current: Version, revision: str) -> None:
        if current.revision != revision:
            raise ConflictError(f"{self.path.name} has changed on disk since this page read it", code="file-changed")

    def _load_history(self, current: Version) -> _History:
        """Return the history, which ends with `current` if another program wrote that."""
        history = _History()
        # A missing or damaged history costs only the earlier steps of undo.
        with suppress(InputError, TypeError):
            stored = _History(**read_json(self.history_path))
            if 0 <= stored.index < len(stored.texts) and all(isinstance(text, str) for text in stored.texts):
                history = stored
        if history.index < 0 or history.texts[history.index] != current.text:
            history.append(current.text)
            history.change_id = history.group = ""
        return history

    def _save(self, current: Version, text: str, history: _History) -> None:
        content = text.replace("\n", current.line_end).encode(errors="replace")
        # Editing a large file takes long enough for another program to save it meanwhile.
        self._validate_revision(self.read(), current.revision)
        try:
            write_file(self.path, codecs.BOM_UTF8 + content if current.has_bom else content)
            write_file(self.history_path, json.dumps(attrs.asdict(history)))
        except InputError as error:
            # The page keeps a change that fails with this code, and can send it again.
            raise InputError(str(error), code="write-failed") from None
