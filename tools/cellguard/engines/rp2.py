"""What both models of the Pico take from its datasheet. The firmware has its own copy."""

FUNCTION_SPI, FUNCTION_I2C, FUNCTION_PWM, FUNCTION_SIO, FUNCTION_PIO0 = 1, 3, 4, 5, 6
BOOT_ROM_VECTOR = 0xB007C0D3  # in the watchdog's fifth scratch register
CRYSTAL_HZ = 12_000_000
ADC_CHANNELS = 5
ADC_CLOCKS_PER_US = 48
CONVERSION_US = 2

_START_MANY = 8
_EXTRA_CYCLES = 8
_RISE_US = 0.3  # the most that fast mode allows


def i2c_bit_us(cycles: int, clock_hz: float) -> float:
    """`cycles` are the block's two counts and its spike filter. It also waits for SCL (4.3.14)."""
    return (cycles + _EXTRA_CYCLES) * 1e6 / clock_hz + _RISE_US


def adc_round(control: int) -> list[int]:
    """The channels that the ADC converts over and over, with this in its CS register."""
    first = control >> 12 & 7
    mask = control >> 16 & 0x1F or 1 << first
    order = (*range(first, ADC_CHANNELS), *range(first)) if control & _START_MANY else ()
    return [channel for channel in order if mask >> channel & 1]
