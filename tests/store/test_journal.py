import pytest

from rtservice.store.journal import DamagedJournalError, JournalWriter, journal_files, read_journal

RECORDS = [b"first", b"", b"third record"]


@pytest.fixture
def journal(tmp_path):
    writer = JournalWriter(tmp_path, "loop")
    for record in RECORDS:
        writer.append(record)
    writer.close()
    return writer.path


def test_a_file_cut_anywhere_gives_its_whole_records(journal):
    whole, counts = journal.read_bytes(), []
    for size in range(len(whole) + 1):
        journal.write_bytes(whole[:size])
        records = list(read_journal(journal))
        assert records == RECORDS[: len(records)]
        counts.append(len(records))
    assert counts == sorted(counts)
    assert counts[-2:] == [2, 3]


def test_any_altered_byte_is_noticed(journal):
    whole = journal.read_bytes()
    for index in range(len(whole)):
        journal.write_bytes(whole[:index] + bytes([whole[index] ^ 0x10]) + whole[index + 1 :])
        with pytest.raises(DamagedJournalError):
            list(read_journal(journal))


def test_a_second_writer_leaves_the_first_file_alone(journal):
    second = JournalWriter(journal.parent, "loop")
    second.close()
    assert journal_files(journal.parent, "loop") == [journal, second.path]
    assert list(read_journal(journal)) == RECORDS


def test_records_that_found_the_disk_full_follow_when_there_is_room(tmp_path):
    resource = pytest.importorskip("resource")
    writer, limits = JournalWriter(tmp_path, "loop"), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (34, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            writer.append(RECORDS[0])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    writer.append(RECORDS[2])
    writer.close()
    assert list(read_journal(writer.path)) == RECORDS[::2]
