import pytest

from acoca.installation import Installation, how_to_add

WHEEL = {"url": "file:///w/acoca-0.1.0-py3-none-any.whl", "archive_info": {}}
CHECKOUT = {"url": "file:///src/acoca", "dir_info": {"editable": True}}
GIT = {"url": "https://git.example/acoca", "vcs_info": {"vcs": "git", "commit_id": "abc"}}


@pytest.mark.parametrize(
    ("marker", "has_pip", "origin", "command"),
    [
        ("", True, CHECKOUT, "'/my env/python' -m pip install 'acoca[learn]'"),
        ("", True, WHEEL, "'/my env/python' -m pip install 'acoca[learn]'"),
        ("", False, WHEEL, "uv pip install --python '/my env/python' 'acoca[learn]'"),
        ("pipx_metadata.json", True, WHEEL, "pipx runpip acoca-2 install 'acoca[learn]'"),
        ("uv-receipt.toml", False, {}, "uv tool install 'acoca[learn]'"),
        ("uv-receipt.toml", False, WHEEL, f"uv tool install 'acoca[learn] @ {WHEEL['url']}'"),
        ("uv-receipt.toml", False, CHECKOUT, "uv tool install --editable 'acoca[learn] @ file:///src/acoca'"),
        ("uv-receipt.toml", False, GIT, "uv tool install 'acoca[learn] @ git+https://git.example/acoca@abc'"),
        ("acoca-image", True, CHECKOUT, "docker build --build-arg EXTRAS=learn ."),
    ],
)
def test_an_extra_is_added_as_acoca_was_installed(tmp_path, marker, has_pip, origin, command):
    prefix = tmp_path / "acoca-2"
    prefix.mkdir()
    (prefix / marker).touch()
    assert Installation(prefix, "/my env/python", has_pip, origin).adding("learn").endswith(f": {command}")


def test_this_installation_is_recognised():
    assert "acoca[geo]" in how_to_add("geo")
