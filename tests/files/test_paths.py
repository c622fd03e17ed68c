from splitmc.files.paths import stamp


def test_a_folders_stamp_follows_its_files(tmp_path):
    (tmp_path / "inner").mkdir()
    file = tmp_path / "inner" / "a"
    file.write_text("1")
    before = stamp(tmp_path)
    assert stamp(file) == [1, file.stat().st_mtime_ns]
    file.write_text("12")
    assert stamp(tmp_path) != before
