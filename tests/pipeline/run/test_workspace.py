import errno

import pytest

from missel.messages import InputError
from missel.pipeline.run.workspace import lock


def test_a_folder_is_held_until_it_is_released(tmp_path):
    with lock(tmp_path), pytest.raises(InputError, match="Another run"):
        lock(tmp_path)
    lock(tmp_path).close()


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EINVAL, 524])
def test_a_file_system_without_locks_is_not_taken_for_another_run(
    tmp_path, monkeypatch, capsys, code
):
    def unsupported(*_):
        raise OSError(code, "no locks")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    with lock(tmp_path):
        assert "cannot be locked" in capsys.readouterr().err
