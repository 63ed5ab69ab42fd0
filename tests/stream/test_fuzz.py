from tests.stream.fuzz import attempt, targets, watched


def test_damaged_messages_and_files_are_read_or_refused(tmp_path):
    chosen = targets(tmp_path)
    with watched():
        outcomes = {name: {attempt(each, f"1/{case}") for case in range(25)} for name, each in chosen.items()}
    assert [name for name, seen in outcomes.items() if "refused" not in seen] == []
