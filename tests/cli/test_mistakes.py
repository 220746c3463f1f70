"""What a newcomer types first."""

import pytest
from click.testing import CliRunner

from acoca.cli.main import main


@pytest.mark.parametrize(
    ("typed", "remedy"),
    [
        ("serv", "Did you mean 'serve'?"),
        ("start", "Did you mean 'serve'?"),
        ("help", "Did you mean '--help'?"),
        ("city.yaml", "Put `serve` before"),
        ("https://api.example", "Put `proxy` before"),
        ("parks.cdql", "Put `query` before"),
        ("serve", "as in `acoca serve acoca.yaml`"),
        ("check", "as in `acoca check acoca.yaml`"),
        ("serve a.yaml --config b.yaml", "once"),
        ("serve absent.yaml", "absent.yaml"),
        ("query absent.cdql", "absent.cdql: No such file"),
        ("query select name from Park", "Put single quotes around the query"),
    ],
)
def test_a_mistake_gets_its_remedy(typed, remedy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(main, typed.split(), prog_name="acoca")
    assert result.exit_code == 2
    assert remedy in " ".join(result.stderr.split())


@pytest.mark.parametrize("flag", [[], ["--config"]])
def test_check_and_serve_take_the_file_either_way(flag, tmp_path):
    path = tmp_path / "acoca.yaml"
    path.write_text("providers: {}")
    assert "is valid" in CliRunner().invoke(main, ["check", *flag, str(path)]).stdout
    path.write_text("provider: {}")
    assert "Did you mean 'providers'?" in CliRunner().invoke(main, ["serve", *flag, str(path)]).stderr
