"""`LiveBoard`, on the firmware behind a socket."""

import pytest

from cellguard import CellguardError, LiveBoard, link
from cellguard.replay import replay


def found(mock):
    with link.connect(mock.port) as session:
        status = session.status()
        return {"by_hand": []} | session.document(), status["saved"], status["faults"]


def test_choose_force_wait_and_record(mock, tmp_path):
    mock.engine.skip = False  # or the host engine leaves out the ticks in which nothing changes
    with LiveBoard(mock.port) as board:
        board.use("DW01-P", "early", settings={"overcurrent_a": 2})
        assert (board.status()["part"], board.settings["overcharge_v"]) == ("DW01-P", 4.2)
        board.force("overcharge", 0.2)
        assert board.assert_trips("overcharge", within_s=0.1).cause == "forced"
        assert (board.faults, board.charge_on, board.discharge_on) == ({"overcharge"}, False, True)
        board.assert_releases("overcharge", within_s=0.3)
        recording = board.record(0.3, csv=tmp_path / "run.csv")
        board.assert_no_trip(0.05)
        assert (board.current_a, board.cell_v) == pytest.approx((0.5, 3.7), abs=0.1)
        assert repr(board).startswith("<LiveBoard DW01-P early at ")
    assert 300 <= len(recording.time_s) < 450 and recording.lost == 0
    assert (recording.mean_a, recording.peak_a) == pytest.approx((0.5, 0.5), abs=0.01)
    assert replay(tmp_path / "run.csv", "RY2231A0").runs[0].first_trip.fault == "overcurrent"


def test_a_real_trip_fails_the_test_with_the_timeline(mock):
    with LiveBoard(mock.port) as board:
        board.use("RY2231A0")
        with pytest.raises(AssertionError, match=r"(?s)overcurrent tripped.*load is removed"):
            board.assert_no_trip(0.2)


def test_an_event_that_a_plain_run_has_passed_is_too_old(mock):
    with LiveBoard(mock.port) as board:
        board.force("overcharge", 0.01)
        assert [event.active for event in board.run(0.1)] == [True, False]
        with pytest.raises(AssertionError, match="already had"):
            board.assert_trips("overcharge", 0.1)


@pytest.mark.parametrize("save", [True, False])
@pytest.mark.parametrize("ending", [AssertionError, KeyboardInterrupt])
def test_the_board_is_left_as_it_was_found(mock, save, ending):
    with link.connect(mock.port) as session:
        link.change(session, {"overcurrent_a": 1.1}, save=save)
    before, writes = found(mock), len(mock.files.history)
    with pytest.raises(ending), LiveBoard(mock.port) as board:
        board.use("BQ29700", "late", settings={"zero_volt_charging": False})
        board.force("overcharge", 600)
        board.run(0.02)
        raise ending
    mock.run(0.01)
    assert (found(mock), len(mock.files.history)) == (before, writes)


@pytest.mark.parametrize("nth_write", [1, 3, 5, 6, 7])
def test_ctrl_c_in_the_middle_of_a_change(mock, monkeypatch, nth_write):
    before = found(mock)
    with pytest.raises(KeyboardInterrupt), LiveBoard(mock.port) as board:
        wire, writes = board._session.wire, []

        def write(data, write=wire.write):
            write(data)
            writes.append(data)
            if len(writes) == nth_write:
                raise KeyboardInterrupt

        monkeypatch.setattr(wire, "write", write)
        board.use("BQ29700")
    assert found(mock) == before


def test_a_recording_ends_although_the_boards_clock_stands_still(mock):
    with LiveBoard(mock.port) as board:
        mock.engine.guard.port.stale = lambda: True
        mock.engine.guard.history.uptime_ms = lambda: 10
        start_us = mock.engine.now_us
        board.record(0.1)
        assert mock.engine.now_us - start_us == pytest.approx(5.2e6, abs=0.3e6)


def test_bad_input_is_named(mock):
    with LiveBoard(mock.port) as board:
        with pytest.raises(CellguardError, match="cannot force 'fet_stuck'"):
            board.force("fet_stuck")
        with pytest.raises(CellguardError, match="unknown setting overcurent_a"):
            board.use(settings={"overcurent_a": 1})
