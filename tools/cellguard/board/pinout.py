"""What each MCU's pins and ADC can do."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

from cellguard.board.model import Board, Switch, Vm
from cellguard.errors import CellguardError

_ANALOG_JOBS = ("vm", "cell", "thermistor", "current")
_INPUT_JOBS = (*_ANALOG_JOBS, "short")
_VIEW_JOBS = ("current", "discharge_over", "charge_over", "discharge_level", "charge_level")
_E9_MAX_KOHM = 8.2
E9_RULE = (
    f"On an RP2350 (Pico 2), each gate pin needs a resistor of {_E9_MAX_KOHM} kΩ or less to "
    "ground, or the pin can hold its FET on (erratum E9)"
)


@dataclass(frozen=True)
class Mcu:
    title: str
    gpios: Collection[int]
    taken: Mapping[str, Collection[int]]  # by the reason why no job may have them
    adc: Collection[int]
    adc_range_v: tuple[float, float]  # it reads the same for anything beyond
    adc_error_mv: float
    rail_error_pct: float  # of 3.3 V, as the ADC sees it
    input_only: Collection[int] = ()
    buses: int = 2
    may_cut: bool = True


_AT_BOOT = "is strapped or driven at boot"
_ON_THE_PICO = {"is used on the Pico itself": (23, 24, 25, 29)}

MCUS = {
    "rp2040": Mcu(
        title="RP2040",
        gpios=range(30),
        taken={
            **_ON_THE_PICO,
            "is taken by the USB stack at each bus reset (erratum RP2040-E5)": (15,),
        },
        adc=range(26, 29),
        adc_range_v=(0, 3.3),
        adc_error_mv=8.1,  # 5 counts of offset, and 5 of noise and non-linearity
        rail_error_pct=1,  # the rail is the reference, but for a filter
    ),
    "esp32": Mcu(
        title="ESP32",
        gpios=(*range(20), 21, 22, 23, 25, 26, 27, *range(32, 40)),
        taken={_AT_BOOT: (0, 1, 2, 3, 5, 12, 14, 15), "belongs to the flash": range(6, 12)},
        input_only=range(34, 40),
        adc=range(32, 40),
        adc_range_v=(0.1, 3.1),
        adc_error_mv=60,
        rail_error_pct=2,
    ),
    "esp32s3": Mcu(
        title="ESP32-S3",
        gpios=(*range(22), *range(26, 49)),
        taken={
            _AT_BOOT: (0, 3, 18, 39, 43, 44, 45, 46),
            "belongs to USB": (19, 20),
            "belongs to the flash or PSRAM": range(26, 38),
        },
        adc=range(1, 11),
        adc_range_v=(0.1, 3.1),
        adc_error_mv=50,
        rail_error_pct=2,
    ),
    "esp32c3": Mcu(
        title="ESP32-C3",
        gpios=range(22),
        taken={
            _AT_BOOT: (2, 8, 9, 20, 21),
            "belongs to USB": (18, 19),
            "belongs to the flash": range(11, 18),
        },
        adc=range(5),
        adc_range_v=(0.1, 2.5),
        adc_error_mv=35,
        rail_error_pct=2,
        buses=1,
        may_cut=False,
    ),
}
MCUS["rp2350"] = replace(MCUS["rp2040"], title="RP2350", taken=_ON_THE_PICO)


def _unfit(board: Board, job: str, pin: int) -> str | None:
    """Why this pin cannot do this job."""
    mcu = MCUS[board.mcu]
    if pin not in mcu.gpios:
        return f"does not exist on the {mcu.title}"
    for reason, pins in mcu.taken.items():
        if pin in pins:
            return reason
    if job in _ANALOG_JOBS and pin not in mcu.adc:
        return f"is not on {'the ADC' if board.is_rp2 else 'ADC1 (ADC2 fails while Wi-Fi is on)'}"
    if job not in _INPUT_JOBS and pin in mcu.input_only:
        return "is an input only"
    bus = board.ina219.bus
    if board.is_rp2 and job in ("sda", "scl") and pin % 4 != 2 * bus + (job == "scl"):
        return f"is not {job.upper()} of I2C bus {bus} (ina219.bus)"
    return None


def _of_watching(board: Board) -> Iterator[str]:
    extras = [f"pins.{job}" for job in board.pins.wired if job not in ("sda", "scl")]
    tables = "vm", "cell", "fast_view", "multiplexer"
    extras += [f"[{name}]" for name in tables if getattr(board, name)]
    extras += ["a thermistor"] * (board.thermistor.place != "none")
    if extras:
        yield (
            "[switch] is missing, so this board would cut nothing, yet it has "
            f'{", ".join(extras)}: describe the switch, or start from base = "pico-watch"'
        )


def _of_the_chip(board: Board, switch: Switch) -> Iterator[str]:
    """What each chip needs, or cannot use, on a board that cuts."""
    mcu, wired, kohm = MCUS[board.mcu], board.pins.wired, switch.gate_pulldown_kohm
    if not mcu.may_cut:
        yield (
            f"an {mcu.title} can only watch, because no circuit that cuts has been run on "
            'it: start from base = "esp32-c3-watch", or use an ESP32 or an ESP32-S3'
        )
    if board.mcu == "rp2350" and (not kohm or kohm > _E9_MAX_KOHM):
        yield (
            f"switch.gate_pulldown_kohm is {kohm or 'missing'}. {E9_RULE}: "
            "fit 4.7 kΩ resistors, and give that value in the board file"
        )
    for job in "short", "short_clear":
        if board.is_rp2 and job in wired:
            yield (
                f"pins.{job} is for an ESP32: on the RP2040, PIO does that job. "
                "Leave it out, or set it to false"
            )
    for table in "fast_view", "multiplexer":
        if not board.is_rp2 and getattr(board, table):
            yield f"[{table}] is only for an RP2040 or RP2350"
    if not board.is_rp2 and "heartbeat" not in wired:
        yield (
            "pins.heartbeat is missing: on an ESP32 only the gate timeout in the driver "
            "circuit turns the gates off when the firmware stops"
        )


def _of_the_jobs(board: Board, vm: Vm) -> Iterator[str]:
    """Each job has both its pin and its values, or neither."""
    wired, place = board.pins.wired, board.thermistor.place
    for job in "charge_gate", "discharge_gate", "vm":
        if job not in wired:
            yield f"pins.{job} is missing: a board with a [switch] needs it"
    for jobs, key, value in (
        (["cell"], "[cell]", board.cell),
        (["vm_pullup"], "vm.pullup_kohm", vm.pullup_kohm),
        (["vm_pulldown"], "vm.pulldown_kohm", vm.pulldown_kohm),
        (["short"], "pins.short_clear", board.pins.short_clear),
        (["select_low", "select_high"], "[multiplexer]", board.multiplexer),
        (_VIEW_JOBS, "[fast_view]", board.fast_view),
    ):
        for job in jobs:
            if (job in wired) != (value is not None):
                yield (
                    f"{key if job in wired else f'pins.{job}'} is missing: pins.{job} and {key} "
                    "come together. Give both, or set both to false"
                )
    if place == "none" and "thermistor" in wired:
        yield (
            'pins.thermistor is given, but thermistor.place is "none": '
            'make the place "fets" or "cell", or set the pin to false'
        )
    if place != "none" and "thermistor" not in wired:
        yield (
            f'pins.thermistor is missing, but thermistor.place is "{place}": '
            'give its pin, or make the place "none"'
        )


def _of_the_numbers(board: Board) -> Iterator[str]:
    wired = board.pins.wired
    if board.multiplexer and wired.get("cell", -1) != wired.get("thermistor"):
        yield "with a [multiplexer], pins.cell and pins.thermistor are both its one pin"
    if board.fast_view:
        level, overs = wired["discharge_level"], (wired["discharge_over"], wired["charge_over"])
        if level % 2 or wired["charge_level"] != level + 1:
            yield "pins.discharge_level must be even, and pins.charge_level the next: one PWM slice"
        if not all(pin % 2 for pin in overs) or len({p // 2 % 8 for p in (level, *overs)}) < 3:
            yield (
                "pins.discharge_over and pins.charge_over must be odd, each on a PWM slice of its "
                "own: only those pins count edges"
            )
    jobs: dict[int, str] = {}
    for job, pin in wired.items():
        if reason := _unfit(board, job, pin):
            allowed = [str(p) for p in MCUS[board.mcu].gpios if not _unfit(board, job, p)]
            yield f"pins.{job} is {pin}, which {reason}; allowed: {', '.join(allowed)}"
        if pin in jobs and not (board.multiplexer and (jobs[pin], job) == ("cell", "thermistor")):
            yield f"pins.{jobs[pin]} and pins.{job} are both {pin}: each needs its own pin"
        jobs[pin] = job
    if board.is_rp2 and board.cuts and wired["discharge_gate"] != wired["charge_gate"] + 1:
        yield (
            f"pins.discharge_gate must be {wired['charge_gate'] + 1}, one above "
            "pins.charge_gate: a single PIO instruction turns both off"
        )


def pin_objections(board: Board) -> Iterator[str]:
    """To wiring that the firmware cannot drive, or that would pulse a gate at boot.

    Take only the first: each check relies on those before it.
    """
    if board.ina219.bus >= MCUS[board.mcu].buses:
        yield f"ina219.bus must be 0: the {MCUS[board.mcu].title} has one I2C bus"
    if board.switch is None:
        yield from _of_watching(board)
    elif board.vm is None:
        yield "[vm] is missing: a board that cuts releases by VM"
    else:
        yield from _of_the_chip(board, board.switch)
        yield from _of_the_jobs(board, board.vm)
    yield from _of_the_numbers(board)


def on_chip(board: Board, mcu: str) -> Board:
    """A Pico's board file serves a Pico 2 too, and the reverse. Any other comes back as it is."""
    moved = replace(board, mcu=mcu)  # type: ignore[arg-type]
    if not (board.is_rp2 and moved.is_rp2):
        return board
    for objection in pin_objections(moved):
        raise CellguardError(f"{board.name}: {objection}")
    return moved
