import pytest

from acoca.cdql import table


@pytest.fixture(autouse=True, params=["rows", "columns"])
def evaluation_path(request, monkeypatch):
    """Every test of the language runs both ways, since its small tables would never get columns."""
    if request.param == "columns":
        monkeypatch.setattr(table, "COLUMNAR_FROM_ROWS", 1)
    return request.param
