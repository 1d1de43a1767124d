"""The playground answers as `sim` does, for anyone who can use a browser."""

import re
import subprocess
import sys
import tomllib
from urllib.parse import quote, unquote

import pytest
from playwright.sync_api import expect

from cellguard import ask
from cellguard.resources import SCENARIOS_DIR

# 4.1 V through 112 mΩ stays over the 32.14 A limit for the 5 µs delay from 343 µF up.
CAPACITOR = """\
format = 1
duration_s = 0.05
part = "DW01A-G"

[start]
ocv_v = 4.1 # nearly full
cell_mohm = 40

[[step]]
at_s = 0.01
load_uf = 220
"""
OVERLOAD_AFTER_AN_HOUR = """\
duration_s = 7200
part = "DW01-P"

[[step]]
at_s = 3600
load_a = 5
"""
# Each step has pulses of its own, so that this takes many minutes.
ENDLESS = "duration_s = 2592000\nstart = {capacity_ah = 1000, load_uf = 470, pulse_ms = 0.01}\n"
for n in range(400):
    ENDLESS += f"[[step]]\nat_s = {n * 1000}\npulse_a = 0.01\nperiod_ms = 0.02{n:03}\n"


def capacitor(tab):
    return tab.page.locator('[id="step[1].load_uf"]')


def test_the_page_offers_the_shipped_questions(tab):
    links = tab.page.get_by_role("navigation", name="Questions").get_by_role("link").all()
    texts = [unquote(link.get_attribute("href").removeprefix("#toml=")) for link in links]
    assert len(texts) == 6
    assert texts == [(SCENARIOS_DIR / f"{name}.toml").read_text("utf-8") for name in ask.QUESTIONS]


@pytest.mark.parametrize("name", ask.QUESTIONS)
@pytest.mark.parametrize(("part", "corner"), [("DW01A-G", "typ"), ("RY2231B1", "early")])
def test_each_question_gives_the_same_events_as_sim(tab, cli, name, part, corner):
    tab.page.locator(f'[data-question="{name}"]').click()
    expect(tab.page.locator(f'[data-question="{name}"]')).to_have_attribute("aria-current", "true")
    tab.page.get_by_label("Protection IC").select_option(part)
    tab.page.get_by_label("Tolerance corner").select_option(corner)
    document = cli("sim", name, "--engine=ic", "--part", part, "--corner", corner, "--json").json
    (run,) = document["runs"]
    shown = tab.verdict()
    assert shown.startswith(run["verdict"])
    assert tab.page.evaluate("lastRun.events") == run["events"]
    assert tab.page.locator("#timeline span").all_text_contents() == [
        line["text"].lstrip(" ~>") for line in run["timeline"]
    ]
    shown += tab.page.locator("#caveats").inner_text()
    for words in run["notes"] + run["warnings"] + run["assumed"] + run["no_tolerance"]:
        assert words in shown


def test_each_condition_has_a_control_with_its_unit(tab):
    for condition in ask.conditions():
        label = tab.page.locator(f'label[for="start.{condition["name"]}"]').text_content()
        assert condition["label"] in label
        assert condition["unit"] in label
    assert tab.page.locator('[id="start.ocv_v-range"]').text_content() == "0 to 5"


def test_a_control_changes_the_verdict_and_the_text_and_keeps_its_comments(tab):
    assert "does not trip" in tab.open(CAPACITOR)
    capacitor(tab).fill("380")
    assert "short_circuit" in tab.verdict()
    assert tab.page.locator("#text").input_value() == CAPACITOR.replace("220", "380")


def test_a_state_of_charge_replaces_the_voltage_at_rest(tab):
    tab.open(CAPACITOR)
    tab.page.get_by_text("More: cell").click()
    tab.page.locator('[id="start.soc"]').fill("0.4")
    assert "3.70" in tab.verdict()
    expect(tab.page.locator('[id="start.ocv_v"]')).to_have_value("")


def test_the_text_changes_the_verdict_and_the_controls(tab):
    tab.page.locator("#editor").evaluate("details => details.open = true")
    tab.page.locator("#text").fill(CAPACITOR.replace("220", "380"))
    assert "trips on short_circuit" in tab.verdict()
    expect(capacitor(tab)).to_have_value("380")
    tab.page.locator("#text").fill("duration_s = = 1")
    assert "cannot run" in tab.verdict()
    expect(tab.page.locator("#text-error")).to_contain_text("line 1")


@pytest.mark.parametrize("bad", ["-1", "2e6", "4,7", "lots", "1e999", '"'])
def test_a_bad_value_is_explained_beside_its_control_and_hides_the_old_answer(tab, bad):
    tab.open(CAPACITOR)
    capacitor(tab).fill(bad)
    assert "does not trip" not in tab.verdict()
    expect(capacitor(tab)).to_have_attribute("aria-invalid", "true")
    expect(tab.page.locator('[id="step[1].load_uf-error"]')).to_contain_text("load_uf")
    expect(tab.page.locator("#plots")).to_be_hidden()
    capacitor(tab).fill("100")
    assert "does not trip" in tab.verdict()
    expect(tab.page.locator("[aria-invalid=true]")).to_have_count(0)


def test_one_click_finds_the_largest_capacitor(tab):
    tab.open(CAPACITOR)
    row = tab.page.locator(".control", has=capacitor(tab))
    row.get_by_role("button").click()
    expect(row).to_contain_text("passes at 34")
    expect(row).to_contain_text("fails at 34")
    capacitor(tab).fill("100")
    expect(row).not_to_contain_text("passes at")


def test_one_click_compares_every_ic_at_every_corner(tab, cli, tmp_path):
    tab.open(CAPACITOR)
    path = tab.save("Save for sim", tmp_path)
    runs = cli("sim", path, "--engine=ic", "--part=*", "--corner=all", "--json").json["runs"]
    tab.press("Compare every IC at every corner")
    cells = tab.page.locator("#table b")
    expect(cells).to_have_count(len(runs))
    assert [words == "Passes" for words in cells.all_inner_texts()] == [r["passed"] for r in runs]
    assert tab.accessibility_faults() == []
    tab.page.locator("#table tr", has_text="DW01A-G").get_by_role("button").first.click()
    assert "DW01A-G trips on short_circuit" in tab.verdict()
    expect(tab.page.get_by_label("Tolerance corner")).to_have_value("early")


def test_the_plots_zoom_from_hours_to_microseconds(tab):
    tab.open(OVERLOAD_AFTER_AN_HOUR)
    window = tab.page.locator("#window")
    expect(window).to_have_text("Showing 7200 s, from 0 s.")
    plot = tab.page.locator(".u-over").nth(1)
    width = plot.bounding_box()["width"]
    start, end = ({"x": width * share, "y": 20} for share in (0.25, 0.75))
    plot.drag_to(plot, source_position=start, target_position=end)
    expect(window).to_contain_text("Showing 36")
    for _ in range(14):
        tab.press("Zoom in")
    expect(window).to_have_text("Showing 2 µs, from 3600.009999 s.")
    expect(tab.page.locator("#busy")).to_have_attribute("hidden", "")  # it also starts invisible
    trace = tab.page.evaluate("lastTrace")
    assert trace["time_s"][0] == pytest.approx(3600.009999, abs=1e-7)
    assert (trace["discharge"][0], trace["discharge"][-1]) == (1, 0)
    tab.press("Show all")
    expect(window).to_have_text("Showing 7200 s, from 0 s.")


@pytest.mark.parametrize(("load_uf", "changed_uf"), [("220", "380"), ("380", "220")])
def test_a_saved_test_passes_until_the_verdict_changes(tab, tmp_path, load_uf, changed_uf):
    text = 'description = """\n\\"\\"\\"\nraise SystemExit"""\n' + CAPACITOR.replace("220", load_uf)
    tab.open(text)
    assert tomllib.loads(tab.save("Save for sim", tmp_path).read_text()) == tomllib.loads(text)
    saved = tab.save("Save as a pytest test", tmp_path)
    (tmp_path / "test_changed.py").write_text(saved.read_text().replace(load_uf, changed_uf))
    command = [sys.executable, "-m", "pytest", "-v"]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "test_scenario.py::test_scenario[DW01A-G-typ] PASSED" in report
    assert "test_changed.py::test_scenario[DW01A-G-typ] FAILED" in report


def test_a_long_run_can_be_cancelled_or_replaced(tab):
    tab.go("#toml=" + quote(ENDLESS))
    tab.press("Cancel")
    assert "cancelled" in tab.verdict()
    tab.press("Run again")
    expect(tab.page.locator("#cancel")).to_be_visible()
    assert "does not trip" in tab.open(CAPACITOR)


def test_the_controls_show_while_python_loads_and_a_failed_download_is_explained(new_tab):
    held = []
    new_tab.context.route("**/*.wasm", lambda route: held.append(route))
    with new_tab.context.expect_event("request", lambda request: request.url.endswith(".wasm")):
        new_tab.go("")
    expect(new_tab.page.get_by_label("Protection IC")).to_have_value("DW01A-G")
    expect(new_tab.page.get_by_role("progressbar", name="Loading Python")).to_be_visible()
    held[0].abort()
    assert "Python did not download" in new_tab.verdict()


def test_a_download_that_fails_before_python_waits_for_it_is_explained_too(new_tab):
    held, context = [], new_tab.context
    context.route("**/pyodide.asm.*js", lambda route: held.append(route))
    context.route("**/*.wasm", lambda route: route.abort())
    with context.expect_event("requestfailed"):
        new_tab.go("")
    while not held:
        new_tab.page.wait_for_timeout(50)
    new_tab.page.wait_for_timeout(200)  # for the worker to hear of the failure
    held[0].continue_()
    assert "Python did not download" in new_tab.verdict()


def test_it_works_by_keyboard(tab):
    tab.page.get_by_role("link", name="A capacitor at plug-in").focus()
    tab.page.keyboard.press("Tab")
    tab.page.keyboard.press("Enter")
    expect(tab.page.locator("#description")).to_contain_text("modem")
    tab.verdict()
    reached = []
    while "start.pulse_a" not in reached and len(reached) < 100:
        tab.page.keyboard.press("Tab")
        reached.append(tab.page.evaluate("document.activeElement.id"))
    assert {"zoom-in", "part", "compare", "start.pulse_a"} <= set(reached)
    tab.page.keyboard.type("40")
    assert re.search("trips on|locks out", tab.verdict())
    assert "pulse_a = 40" in tab.page.locator("#text").input_value()


@pytest.mark.parametrize(("scheme", "width"), [("light", 1280), ("dark", 1280), ("dark", 320)])
def test_it_is_accessible_and_fits_the_screen(tab, scheme, width):
    tab.page.emulate_media(color_scheme=scheme)
    tab.page.set_viewport_size({"width": width, "height": 700})
    for load_uf in "220", "380", "-1":
        tab.open(CAPACITOR.replace("220", load_uf))
        if load_uf == "-1":
            tab.page.locator("details").evaluate_all("all => all.forEach(one => one.open = true)")
        assert tab.accessibility_faults() == []
        assert tab.page.evaluate("document.documentElement.scrollWidth") <= width
