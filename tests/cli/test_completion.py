"""Completion, in the real shells."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import tools

pytestmark = pytest.mark.slow

BASH = """
eval "$(acoca completion bash)"
compopt() { COMPREPLY=($(compgen -f -- "${COMP_WORDS[-1]}")); }  # what Readline does when it is told to
read -ra COMP_WORDS <<< "$LINE"
COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
read -r _ _ _ _ completer _ <<< "$(complete -p acoca)"
$completer acoca
printf '%s\\n' "${COMPREPLY[@]}"
"""
ZSH = """
compdef() { completer=$1 }
_describe() { local entries=(${(@P)3}); print -l -- ${entries%%:*} }
eval "$(acoca completion zsh)"
words=(${=LINE}) CURRENT=${#${=LINE}}
$completer
true
"""
FISH = "acoca completion fish | source; complete --do-complete $LINE | cut -f 1"


def completed(shell, script, line, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {"PATH": path, "HOME": str(folder), "LINE": line}
    return subprocess.check_output(
        [tools.program(shell), "-c", script], env=environment, cwd=folder, text=True
    ).split()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("acoca pro", ["proxy", "probe", "providers"]),
        ("acoca serve --role g", ["gateway"]),
        ("acoca query par", ["parks.cdql"]),
    ],
)
def test_bash(line, words, tmp_path):
    (tmp_path / "parks.cdql").touch()
    assert completed("bash", BASH, line, tmp_path) == words


@pytest.mark.parametrize(("shell", "script"), [("zsh", ZSH), ("fish", FISH)], ids=["zsh", "fish"])
def test_other_shells(shell, script, tmp_path):
    assert completed(shell, script, "acoca serve --spl", tmp_path) == ["--split"]


def test_the_everyday_commands_load_nothing_heavy_for_it():
    script = """
import sys
from click.shell_completion import BashComplete
from acoca.cli.main import COMMANDS, main

complete = BashComplete(main, {}, "acoca", "").get_completions
assert len(complete([], "")) == len(COMMANDS)
print(*(name for name in sys.modules if name.startswith("acoca.cli.")))
for name in ("proxy", "demo", "serve", "query", "check", "health", "probe"):
    assert complete([name], "--")
    print(*(f"{name}:{heavy}" for heavy in {"numpy", "pydantic", "grpc", "aiohttp"} & sys.modules.keys()))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["acoca.cli.main"]
