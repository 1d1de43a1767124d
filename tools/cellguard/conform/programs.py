"""Programs that upset the protector, as `conform --faults` runs them beside it."""

# Starts a program at a phase of the tick: `idle` returns when the next tick has. `umachine` is the
# real module, as an import before `start` would give it.
PRELUDE = """import gc, machine, time, umachine
from cellguard import service
board = service.document["board"]
pins = board["pins"]
machine.idle()
time.sleep_us({phase_us})
"""

# Makes the state machine raise in mid-tick, about once a millisecond.
RAISE = """protector = service.guard.protector
parts = protector._parts
error = {error}
class Broken:
    def __iter__(self):
        protector._parts = parts
        raise error or MemoryError()
broken = Broken()
for _ in range({times}):
    protector._parts = broken
    while protector._parts is broken:
        time.sleep_ms(1)
"""

# In short sleeps, which spin: on rp2 one of over 1 ms waits for an interrupt.
INTERRUPTS_OFF = """was = machine.disable_irq()
for _ in range(60):
    time.sleep_us(500)
machine.enable_irq(was)
"""

FILL_HEAP = """hoard = None
try:
    for _ in range(2500):
        hoard = [hoard, bytearray(48)]
except MemoryError:
    pass
for _ in range(5):
    gc.collect()
hoard = None
gc.collect()
"""

WAIT = "for _ in range(1000):\n    time.sleep_ms(1)"
PRINT = "for _ in range(4):\n    print('x' * 200)"
CANCEL_TIMER = "service.guard.port.timer.deinit()"
WRITE_FILE = "with open('data', 'wb') as file:\n    file.write(bytes(3000))"

# To within a few calls of MicroPython's limit. The host engine's own limit is far higher.
DEEP_STACK = """def most(calls):
    try:
        return most(calls + 1)
    except RuntimeError:
        return calls
def dive(calls):
    if calls:
        return dive(calls - 1)
    for _ in range(14):
        time.sleep_us(500)
dive(min(most(0), 40) - 1)
"""

# Where the charge gate is GP16, this is what a plain SPI(0) does.
SPI_ON_A_GATE = """pin = pins["charge_gate"] + (pins["charge_gate"] % 4 == 1)
machine.SPI(pin >> 3 & 1, **{("miso", "", "sck", "mosi")[pin % 4]: machine.Pin(pin)})
"""
DRIVE_A_GATE = 'machine.Pin(pins["discharge_gate"], machine.Pin.OUT, value=1)'
DRIVE_VM = 'machine.Pin(pins["vm"], machine.Pin.OUT, value=0)'

SLOW_BUS = """scl, sda = machine.Pin(pins["scl"]), machine.Pin(pins["sda"])
umachine.I2C(board["ina219"]["bus"], scl=scl, sda=sda, freq=100_000)
"""

# With nothing left to wake it, so that the crystal stops while both gates are high.
STOP_CLOCK = """from cellguard.rp2.chip import WAKE_ENABLES
for address in range(WAKE_ENABLES, WAKE_ENABLES + 16, 4):
    machine.mem32[address] = 0
umachine.lightsleep()
"""
