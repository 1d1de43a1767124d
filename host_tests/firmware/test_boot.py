"""The start on a real MicroPython, where the listing and the built-in modules come into play."""

from support.chip import boot_chip, needs_chip


@needs_chip
def test_the_boot_is_quick_and_leaves_the_imports_as_they_were():
    rig, engine = boot_chip("pico")
    engine.run(2e6, lambda: rig.gates == 3)
    assert engine.now_us < 650_000  # with no flash cache modelled
    left = "import sys, vfs\nprint('array' in sys.modules, 'time' in sys.modules, len(vfs.mount()))"
    assert engine.execute(left).split() == ["False", "False", "1"]
