"""Which chip this is, and how to undo what an earlier program left in it.

A soft reset stops timers, PWM and pin interrupts. The drivers reset the I2C controller, the ADC's
settings, the watchdog and a pin's routing when the port opens them. This does the rest.
"""

import sys

import machine
from machine import Pin, mem32
from micropython import const

_EFUSE_RATING = const(0x3FF5A00C)  # the classic chip's
_RATED_160_MHZ = const(3 << 12)
# Analog blocks that go on driving a pad after it is made a GPIO: pins, register, and enable bits.
_PAD_DRIVERS = {
    "esp32": (
        ((25,), 0x3FF48484, 1 << 18 | 1 << 10),  # the DACs
        ((26,), 0x3FF48488, 1 << 18 | 1 << 10),
        ((4, 13, 27, 32, 33), 0x3FF4888C, 0x3FF),  # touch sensing
    ),
    "esp32s3": (((1, 2, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14), 0x60008110, 0x7FFF << 10),),
}

_NAME = sys.implementation._machine.split()[-1].replace("-", "").lower()
# A classic chip's name may go on too, as in ESP32-D2WD or ESP32-SOLO.
MCU = _NAME[:7] if _NAME[5:6] in "chps" and _NAME[6:7].isdigit() else "esp32"
TIMER_ID = 1 if MCU == "esp32c3" else 3  # the last one


def check(board: dict | None) -> None:
    """Each chip of the family has its registers elsewhere."""
    if board and board["mcu"] != MCU:
        name = sys.implementation._machine
        raise ValueError(f"the board file is for {board['mcu']}, and this is a {name}")
    if board and board["switch"] and MCU == "esp32c3":
        raise ValueError("an ESP32-C3 can only watch, and the board file has a switch")


def reclaim(pins: dict) -> None:
    """Make each of the board's pins a plain input, with no pull resistor and no hold."""
    numbers = [number for number in pins.values() if number is not None]
    for pads, register, bits in _PAD_DRIVERS.get(MCU, ()):
        if any(pad in numbers for pad in pads):
            mem32[register] &= ~bits
    for number in numbers:
        Pin(number, Pin.IN, None, drive=Pin.DRIVE_2, hold=False)  # type: ignore[arg-type, call-arg]


def set_clock() -> None:
    is_slow = MCU == "esp32c3" or (MCU == "esp32" and not ~mem32[_EFUSE_RATING] & _RATED_160_MHZ)
    machine.freq(160_000_000 if is_slow else 240_000_000)
