"""Reading the files that users name on the command line."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from acoca.config import Config
from acoca.config.errors import ConfigIssue, DocumentError
from acoca.config.loader.document import Model, parse_document
from acoca.config.loader.tree import read_tree
from acoca.domain.errors import ConfigError
from acoca.domain.text import decode_text

MAX_FILE_BYTES = 4 * 2**20

_LITERAL_BLOCK = re.compile(r"(?:^|\s)\|[-+0-9]*\s*(?:#.*)?$")


def load_config(path: Path) -> Config:
    """Raises `ConfigError` with the file, line, key and remedy of the first fault."""
    return parse_config(read_text(path), str(path), os.environ)


def parse_config(text: str, name: str, environment: Mapping[str, str]) -> Config:
    config = parse_document(text, Config, name=name, environment=environment)
    if config.situations:
        _check_situations(config, text, name)
    return config


def _check_situations(config: Config, text: str, name: str) -> None:
    from acoca.cdql import SituationError, check_situations

    try:
        check_situations(config)
    except SituationError as error:
        root, _ = read_tree(text, name)
        listed = root.value["situations"].node if isinstance(root.value, dict) else root
        line = (listed.value[error.index] if isinstance(listed.value, list) else listed).line
        place = ""
        # Only a `|` block keeps the file's lines as they are.
        if _LITERAL_BLOCK.search(text.splitlines()[line - 1]):
            line += error.line or 0
        else:
            place = f"at line {error.line}, column {error.column} of its text: "
        raise DocumentError(
            name, [ConfigIssue(line, ("situations", error.index), place + error.detail)]
        ) from None


def load_document(path: Path, model: type[Model]) -> Model:
    """Any YAML or JSON file, read by the same rules as the configuration."""
    return parse_document(read_text(path), model, name=str(path), environment=os.environ)


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    return decode_text(read_bytes(path, max_bytes), str(path))


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise ConfigError(f"{path}: cannot read it: {error.strerror or error}.") from None
    if len(data) > max_bytes:
        raise ConfigError(f"{path}: larger than the limit of {max_bytes // 2**20} MiB. Is it the right file?")
    return data
