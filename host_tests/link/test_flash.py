import json

import pytest

from cellguard import payload
from cellguard.firmware import VERSION
from cellguard.firmware.setup import store, tidy
from cellguard.payload.mip import mip_files
from cellguard.resources import BOOT_PY, FIRMWARE_DIR
from support.link_mock import installed

OWN = {"/data.csv": b"1,2\n", "/lib/radio.py": b"#", "/lib/cellguard/notes.txt": b"mine"}
MAIN = b"import time\nwhile True:\n time.sleep_ms(50)\n"
CALIBRATION = {"cell_gain": 1.01, "cell_offset_v": 0, "current_gain": 1.1, "current_offset_a": 0}
STARTER = b"import cellguard\n\ncellguard.start()\n"


def older(files, ending=".mpy"):
    """The same board with other contents in each module, and one that no longer exists."""
    modules = [path for path in files if path.endswith(".mpy")] + ["/lib/cellguard/gone.mpy"]
    rest = {path: data for path, data in files.items() if path not in modules}
    return rest | {path.replace(".mpy", ending): b"old" for path in modules}


@pytest.mark.parametrize("name", ["pico", "esp32"])
def test_a_bare_board_gets_exactly_the_payload(on, mock, name):
    board = mock({}, board=name)
    result = on(board, "flash", "--part", "ry2206", "--corner", "late")
    assert f"Protecting as RY2206 at the late corner on {name}." in result.out
    assert board.files == installed("RY2206", name, corner="late")
    assert board.rig.gates == 3


def test_flashing_again_writes_nothing_and_restarts(on, board):
    result = on(board, "flash", "--json").json
    assert (result["written"], result["removed"], result["protecting"]) == ([], [], True)
    assert (result["faults"], result["discharge"]) == ([], True)
    assert (board.files.history, board.boots) == ([], 2)


def test_an_upgrade_keeps_what_is_the_users(on, mock):
    boot = b"import cellguard\ncellguard.start()\nprint('hello')\n"
    theirs = OWN | {"/boot.py": boot, "/main.py": MAIN}
    new = installed("RY2206", corner="early", changes={"overcurrent_a": 7}, calibration=CALIBRATION)
    board = mock(older(new, ".py") | theirs)
    result = on(board, "flash")
    assert board.files == new | theirs
    assert "Kept the calibration" in result.out
    assert "boot.py printed:\nhello" in result.out
    board.run(0)
    assert board.main_starts == 2


def test_a_programs_callback_does_not_print_into_the_install(on, mock):
    main = b"import cellguard\ncellguard.on_event(lambda event: print('heard'))\n" + MAIN
    board, sent = mock(installed() | {"/main.py": main}), bytearray()
    board.spoil_output = lambda data: sent.extend(data) or data
    assert on(board, "flash", "--part", "RY2206", "--json").json["protecting"]
    assert b"soft reboot" in sent
    assert b"heard" not in sent.partition(b"soft reboot")[0]


def test_figures_set_by_hand_stay_with_their_part(on, mock):
    board = mock(installed(corner="late", calibration=CALIBRATION))
    on(board, "set", "overcurrent_a=1.5", "zero_volt_charging=off")
    same = on(board, "flash", "--part", "RY2231B1", "--json").json
    assert (same["corner"], same["settings"]["overcurrent_a"]) == ("late", 1.5)
    other = on(board, "flash", "--part", "RY2206", "--json").json
    assert (other["corner"], other["settings"]["overcurrent_a"]) == ("typ", 9)
    assert other["settings"]["zero_volt_charging"] is False
    assert "Dropped, with the old IC, your overcurrent_a=1.5." in other["notes"]
    assert store.decode(board.files[store.PATHS[0]])["calibration"] == CALIBRATION
    on(board, "flash", "--part", "RY2206", "--fresh")
    assert board.files == installed("RY2206")


def test_the_stored_board_file_stays_and_a_new_shunt_loses_the_calibration(on, mock):
    board = mock(installed(board="pico-breakout", calibration=CALIBRATION), board="pico-breakout")
    assert on(board, "flash", "--json").json["board"] == "pico-breakout"
    assert "Dropped the old shunt's calibration" in on(board, "flash", "--board", "pico").out


def test_a_part_with_external_fets_takes_their_resistance(on, board):
    flashed = on(board, "flash", "--part", "DW01-P", "--on-resistance-mohm", "30", "--json").json
    assert flashed["settings"]["overcurrent_a"] == 5  # 150 mV
    assert "name that too, with --part" in on(board, "flash", "--on-resistance-mohm", "30").err


def test_it_says_what_the_board_lacks(on, mock):
    board = mock({}, board="pico-starter")
    out = on(board, "flash", "--part", "RY2231B1", "--board", "pico-starter").out
    assert "- Lacks overtemperature" in out
    assert "Protecting as RY2231B1" in out


def test_a_users_boot_py_changes_only_when_asked(on, mock):
    theirs = b"# cellguard.start()\n" + b"".join(b"x = %d\n" % n for n in range(700))
    board = mock({"/boot.py": theirs})
    assert "--edit-boot" in on(board, "flash", "--part", "RY2206").err
    assert board.files.history == []
    assert on(board, "flash", "--part", "RY2206", "--edit-boot").status == 0
    assert board.files["/boot.py"] == STARTER + b"\n" + theirs


def test_the_boot_py_that_an_esp32_comes_with_is_not_the_users(on, mock):
    stock = (
        b"# This file is executed on every boot (including wake-boot from deepsleep)\n#import esp\n"
    )
    board = mock({"/boot.py": stock}, board="esp32")
    assert on(board, "flash", "--part", "RY2206").status == 0
    assert board.files["/boot.py"] == STARTER + b"\n" + stock


def test_a_board_that_cannot_protect_is_not_called_done(on, mock):
    result = on(mock({}, broken="ina219_unplugged"), "flash", "--part", "RY2206")
    assert result.status == 1
    assert "check the wiring" in result.out
    assert "i2c_nack" in result.out


def test_a_boot_py_that_fails_first_is_not_called_done(on, mock):
    result = on(mock({"/boot.py": b"1 / 0\n" + STARTER}), "flash", "--part", "RY2206")
    assert result.status == 1
    assert "ZeroDivisionError" in result.out
    assert "did not start" in result.out


LATER = store.encode({"format": 2})


@pytest.mark.parametrize(
    ("files", "interpreter", "args", "reason"),
    [
        ({}, {}, [], "give --part"),
        ({}, {"version": (1, 25, 0)}, [], "micropython 1.25.0: install MicroPython 1.26 or later"),
        ({}, {"name": "circuitpython", "version": (9, 2, 0)}, [], "install MicroPython"),
        ({}, {"_mpy": 0x1007}, [], "does not load .mpy format 6.3"),
        ({}, {"_machine": "Raspberry Pi Pico2 with RP2350-RISCV"}, [], "without RISCV"),
        ({}, {"_machine": "PYBv1.1 with STM32F405RG"}, [], "use an RP2040"),
        ({}, {}, ["--part", "RY2206", "--board", "esp32"], "give --board pico"),
        ({"/cellguard.py": b""}, {}, ["--part", "RY2206"], "in place of /lib/cellguard"),
        ({store.PATHS[0]: LATER}, {}, ["--part", "RY2206"], "from a later Cellguard"),
        ({"/boot.py": b"x" * 40_000}, {}, ["--part", "RY2206", "--edit-boot"], "too long"),
    ],
)
def test_it_checks_before_it_changes_anything(on, mock, files, interpreter, args, reason):
    board = mock(files)
    vars(board.implementation).update(interpreter)
    result = on(board, "flash", *args)
    assert (result.status, result.out) == (2, "")
    assert reason in result.err
    assert (board.files.history, board.boots) == ([], 1)


def test_a_refusal_leaves_the_load_on_and_the_program_running(on, mock):
    board = mock(older(installed()) | {"/main.py": MAIN})
    board.files.history.clear()
    board.free_blocks = 3
    assert "12 kB free" in on(board, "flash").err
    board.run(0)
    assert (board.files.history, len(board.rig.edges), board.main_starts) == ([], 2, 2)


def test_the_gates_are_off_before_the_first_write(on, mock):
    board = mock(older(installed()))
    gates = []

    class Watched(list):
        def append(self, _files):
            gates.append(board.rig.gates)

    board.files.history = Watched()
    assert on(board, "flash").status == 0
    assert len(gates) > 20
    assert set(gates) == {0}


@pytest.mark.parametrize("before", ["bare", "compiled", "mip", "mip over compiled"])
def test_a_cut_after_any_write_leaves_it_off_or_whole(on, mock, before):
    new = installed(calibration=CALIBRATION)
    files = {
        "bare": {},
        "compiled": older(new),
        "mip": older(new, ".py"),
        "mip over compiled": new | older(new, ".py"),
    }[before] | OWN
    board = mock(files)
    assert on(board, "flash", "--part", "RY2206").status == 0
    protected = []
    for index, snapshot in enumerate(board.files.history):
        cut = mock(snapshot)
        ages = {data == b"old" for data in cut.engine.loaded.values()}
        assert len(ages) <= 1
        assert cut.rig.gates == (3 if cut.engine.guard else 0)
        protected.append(bool(cut.rig.gates))
        if index % 14 == 0:
            assert on(cut, "flash", "--part", "RY2206").status == 0
            assert cut.files == board.files
        cut.close()
    assert protected[-1]
    assert protected.count(False) > 5


@pytest.mark.parametrize("after_bytes", [5000, 20_000, 45_000])
def test_a_second_flash_mends_a_pulled_cable(on, mock, after_bytes):
    def pull(data):
        if len(board.received) > after_bytes:
            raise ConnectionError
        return data

    board = mock(older(installed()) | {"/main.py": MAIN})
    board.spoil_input = pull
    result = on(board, "flash")
    assert result.status == 2
    assert "run `cellguard flash` again" in result.err
    board.run(0.5)
    assert (board.rig.gates, board.main_starts) == (0, 1)
    board.spoil_input = bytes
    assert on(board, "flash").status == 0
    assert (board.files, board.rig.gates) == (installed() | {"/main.py": MAIN}, 3)


def test_a_damaged_copy_never_takes_its_name(on, mock):
    board = mock({})
    write = board.files.__class__.__setitem__

    class Rotting(board.files.__class__):
        def __setitem__(self, path, data):
            write(self, path, data.replace(b"cellguard.start", b"cellguard.stark"))

    board.files.__class__ = Rotting
    assert "/boot.py that does not match its hash" in on(board, "flash", "--part", "RY2206").err
    assert "/boot.py" not in board.files


def test_what_mip_installs_is_current():
    for name, text in mip_files().items():
        assert (BOOT_PY.parent / name).read_text() == text, "run python -m cellguard.payload.mip"


def test_package_json_lists_every_module():
    package = json.loads((BOOT_PY.parent / "package.json").read_text())
    paths = [
        f"cellguard/{payload.module_name(path)}.py" for path in sorted(FIRMWARE_DIR.rglob("*.py"))
    ]
    urls = [[path, path] for path in paths] + [["cellguard/package.json", "package.json"]]
    urls[paths.index("cellguard/rules/protector.py")][1] = "generated/protector.py"
    assert package == {"version": VERSION, "urls": urls}
    assert payload.PACKAGE_DIR == tidy.FOLDER == "/lib/cellguard"  # where mip puts them
