"""A fixture that saves text or bytes as a file."""

import pytest


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    file = tmp_path_factory.mktemp("files") / "file"

    def save(content):
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return file

    return save
