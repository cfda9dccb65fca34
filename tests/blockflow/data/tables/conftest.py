import pytest

from blockflow.data.tables import TableFormat, read_table


@pytest.fixture(scope="session")
def table(tmp_path_factory):
    """Reads a table from the given text."""
    path = tmp_path_factory.mktemp("tables") / "log.csv"

    def read(text, **options):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_table(path, TableFormat(**options))

    return read
