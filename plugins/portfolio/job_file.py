"""OpenQuake's job.ini as a set of keys, and the files that a calculation exported beside it."""

import ast
import configparser
import re
from pathlib import Path
from typing import Any

from pbee.errors import InputError
from pbee.io import read_text

_CALCULATION_ID = re.compile(r"_(\d+)\.csv$")


class JobFile:
    """The keys of all sections. Each `take` method marks its key as used, and `unused` has the others."""

    def __init__(self, path: Path) -> None:
        parser = configparser.ConfigParser(interpolation=None, strict=False, default_section="\0")
        try:
            parser.read_string(read_text(path).replace("\r\n", "\n").replace("\r", "\n"), path.name)
        except configparser.Error as error:
            raise InputError(f"not a valid job.ini: {' '.join(str(error).split())[:300]}") from None
        self.path = path.resolve()
        self.values = {
            key: text.strip() for name in parser.sections() for key, text in parser[name].items() if text.strip()
        }
        self.unused = dict(self.values)

    def take(self, key: str) -> str | None:
        self.unused.pop(key, None)
        return self.values.get(key)

    def take_numbers(self, key: str) -> list[float]:
        text = self.take(key) or ""
        try:
            return [float(word) for word in re.split(r"[\s,\[\]]+", text) if word]
        except ValueError:
            raise InputError(f"{self.format_setting(key)}: expected numbers") from None

    def take_number(self, key: str) -> float | None:
        if len(numbers := self.take_numbers(key)) > 1 or not all(abs(number) < 1e300 for number in numbers):
            raise InputError(f"{self.format_setting(key)}: expected one finite number")
        return numbers[0] if numbers else None

    def take_flag(self, key: str) -> bool:
        if (text := (self.take(key) or "false").casefold()) not in ("true", "false", "1", "0"):
            raise InputError(f"{self.format_setting(key)}: expected true or false")
        return text in ("true", "1")

    def take_dictionary(self, key: str) -> dict[str, Any]:
        """Return a value that is written as a Python dictionary."""
        try:
            value = ast.literal_eval(" ".join((self.take(key) or "{}").splitlines()))
        except ValueError, SyntaxError, TypeError, RecursionError, MemoryError:
            value = None
        if not isinstance(value, dict):
            raise InputError(f"{self.format_setting(key)}: expected a dictionary, as in {{'name': 'file.csv'}}")
        return {str(name): item for name, item in value.items()}

    def take_paths(self, key: str) -> list[Path]:
        """Spaces separate the names, unless the whole value names a file."""
        text = self.take(key) or ""
        is_one_name = 0 < len(text) < 250 and "\n" not in text and self.resolve(text).is_file()
        return list(map(self.resolve, [text] if is_one_name else text.split()))

    def resolve(self, name: object) -> Path:
        return self.path.parent / str(name).replace("\\", "/")

    def format_setting(self, key: str) -> str:
        return f"{key} = {' '.join(self.values[key].split())[:100]}"

    def find_exports(self, pattern: str) -> list[Path]:
        """Return the files that match `pattern`, of the latest calculation, beside the job or in its export_dir."""
        directories = dict.fromkeys([self.path.parent, self.resolve(self.values.get("export_dir", "."))])
        paths = sorted(path for directory in directories for path in directory.glob(pattern))
        latest = max(paths, key=get_calculation_id, default=None)
        return [
            path
            for path in paths
            if latest and (path.parent, get_calculation_id(path)) == (latest.parent, get_calculation_id(latest))
        ]


def get_calculation_id(path: Path) -> int:
    """Return the number at the end of an export's name, or -1."""
    return int(match[1]) if (match := _CALCULATION_ID.search(path.name)) else -1
