"""The page of `n2n serve`, used in Chromium as a musician would use it."""

import base64
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile
from fixtures import EXAMPLE_AUDIO, RATE, example_samples, f1, toy_melody
from playwright.sync_api import expect, sync_playwright
from serving import PATIENCE_SECONDS, serving

import n2n_jax
from n2n_jax.notes.rhythm.grid import counted_beats
from n2n_jax.web.routes import PAGE_FOLDER

pytestmark = pytest.mark.slow
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
MAX_UPLOAD_MB = 20
KICK, SNARE, TOM = 36, 38, 47
# Records when each oscillator is told to start. A kick has one.
LISTEN_TO_TONES = """() => {
    window.tones = [];
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (when) { tones.push(when); start.call(this, when); };
}"""
# `loudestOver(seconds)` waits that long by the audio's clock, and gives the peak of what went to the speakers.
TAP_THE_OUTPUT = """() => {
    const connect = AudioNode.prototype.connect;
    let tap;
    AudioNode.prototype.connect = function (node) {
        if (node === this.context.destination) tap = connect.call(this, new AnalyserNode(this.context));
        return connect.call(this, node);
    };
    window.loudestOver = async (seconds) => {
        tap.fftSize = 32768;
        const end = tap.context.currentTime + seconds;
        while (tap.context.currentTime < end) await new Promise((done) => setTimeout(done, 50));
        const samples = new Float32Array(tap.fftSize);
        tap.getFloatTimeDomainData(samples);
        return Math.max(...samples);
    };
}"""


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("temporary"), "--max-upload-mb", MAX_UPLOAD_MB) as served:
        yield served


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if program is None:
        pytest.skip("chromium is not installed")
    expect.set_options(timeout=1000 * PATIENCE_SECONDS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=OFFLINE)


@pytest.fixture(scope="module")
def heard():
    return n2n_jax.transcribe(EXAMPLE_AUDIO)


@pytest.fixture
def page(browser, served, tmp_path, monkeypatch):
    """In a new profile. No script may fail, and nothing may be asked of another server."""
    monkeypatch.chdir(tmp_path)
    faults = []
    with browser.new_context(viewport={"width": 1366, "height": 768}) as context:
        context.set_default_timeout(1000 * PATIENCE_SECONDS)
        context.on("weberror", lambda fault: faults.append(fault.error))
        context.on("request", lambda request: served.address in request.url or faults.append(request.url))
        yield new_tab(context, served)
    assert not faults


@pytest.fixture
def example(page):
    upload(page, EXAMPLE_AUDIO)
    return page


def new_tab(context, served):
    page = context.new_page()
    page.goto(served.address)
    ask(page, "0")
    return page


def ask(page, expression):
    """With the objects that `main.js` exports."""
    script = f"async () => {{ const {{editor, view, player}} = await import('./main.js'); return {expression}; }}"
    return page.evaluate(script)


def finish(page):
    expect(page.locator("#job")).to_be_hidden()


def upload(page, file):
    page.locator("#file").set_input_files(file)
    finish(page)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()
    finish(page)


def download(page, name="MIDI"):
    with page.expect_download() as started:
        press(page, name)
    started.value.save_as(started.value.suggested_filename)
    return Path(started.value.suggested_filename)


def downloaded_notes(page, name="MIDI"):
    return n2n_jax.read_notes(download(page, name))


def place(page, seconds, pitch=None):
    """In a pitch's lane, or else on the waveform."""
    x, y = ask(page, f"[view.x({seconds}), {f'view.y({pitch})' if pitch else 50}]")
    canvas = page.locator("#lanes").bounding_box()
    return canvas["x"] + x, canvas["y"] + y


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def times_of(notes, pitch):
    return notes.onset_seconds[notes.pitch == pitch]


def hits_of(notes):
    return set(zip(notes.onset_seconds.round(3).tolist(), notes.pitch.tolist(), notes.velocity.tolist(), strict=True))


def near(notes, seconds):
    return notes.between(seconds - 0.012, seconds + 0.012)


def test_the_bundled_example_is_the_repositorys():
    assert (PAGE_FOLDER / "example.flac").read_bytes() == EXAMPLE_AUDIO.read_bytes()


def test_unedited_downloads_are_what_the_command_writes(page, n2n):
    press(page, "Try the example")
    expect(page.get_by_role("heading", level=1)).to_have_text("example.flac")
    for name, suffix in {"MIDI": "mid", "CSV": "csv", "JSON": "json"}.items():
        assert n2n("transcribe", EXAMPLE_AUDIO, "-o", f"command.{suffix}")[0] == 0
        assert download(page, name).read_bytes() == Path(f"command.{suffix}").read_bytes()
    assert download(page, "PDF").read_bytes().startswith(b"%PDF")
    expect(page.get_by_alt_text("Drum chart, page 1")).to_be_visible()


def test_an_edit_is_in_the_midi_and_one_that_was_undone_is_not(example, heard):
    first, second = times_of(heard, SNARE)[:2]
    drag(example, place(example, first, SNARE), place(example, first, TOM))
    example.get_by_label("Velocity").fill("33")
    example.mouse.click(*place(example, second, SNARE))
    example.keyboard.press("Delete")
    assert SNARE not in near(downloaded_notes(example), second).pitch
    example.keyboard.press("Control+z")

    edited = downloaded_notes(example)
    assert hits_of(edited) - hits_of(heard) == {(first, TOM, 33)}
    assert [hit[:2] for hit in hits_of(heard) - hits_of(edited)] == [(first, SNARE)]
    example.keyboard.press("Control+Shift+z")
    assert len(downloaded_notes(example)) == len(heard) - 1


def test_notes_are_added_and_dragged_and_the_sheet_music_follows(example, heard):
    def written_notes():
        return len(ElementTree.parse(download(example, "MusicXML")).findall(".//unpitched"))

    before = written_notes()
    example.get_by_label("Add a lane").select_option(label="Cowbell")
    example.mouse.dblclick(*place(example, 2, 56))
    drag(example, place(example, 2, 56), place(example, 3, 56))
    assert times_of(downloaded_notes(example), 56) == pytest.approx([3], abs=0.02)
    assert written_notes() == before + 1
    press(example, "Undo")
    assert times_of(downloaded_notes(example), 56) == pytest.approx([2], abs=0.02)


def test_the_keyboard_is_enough_and_every_control_has_a_name(example, heard):
    kick = heard.pitch.tolist().index(KICK)
    for key in ["ArrowRight"] * (kick + 1) + ["Alt+ArrowRight", "Alt+ArrowRight", "Shift+ArrowDown", "ArrowUp"]:
        example.keyboard.press(key)
    moved = (round(heard.onset_seconds[kick] + 0.01, 3), SNARE, heard.velocity[kick] - 5)
    assert hits_of(downloaded_notes(example, "CSV")) - hits_of(heard) == {moved}

    nodes = example.context.new_cdp_session(example).send("Accessibility.getFullAXTree")["nodes"]
    roles = {"button", "slider", "combobox", "spinbutton", "textbox", "radio", "checkbox", "application"}
    controls = [node for node in nodes if node.get("role", {}).get("value") in roles]
    assert len(controls) > 30
    assert all(control["name"]["value"] for control in controls)


def test_edits_outlast_a_reload_and_return_with_the_file(example, served, heard):
    example.mouse.dblclick(*place(example, 2, 53))
    example.reload()
    edited = downloaded_notes(example)
    assert len(edited) == len(heard) + 1
    other_tab = new_tab(example.context, served)
    upload(other_tab, EXAMPLE_AUDIO)
    assert downloaded_notes(other_tab) == edited
    press(other_tab, "Discard my edits")
    assert hits_of(downloaded_notes(other_tab)) == hits_of(heard)


def test_sensitivity_transcribes_again_and_keeps_the_edits(example, heard):
    deleted = times_of(heard, SNARE)[0]
    example.mouse.dblclick(*place(example, deleted, SNARE))
    example.mouse.dblclick(*place(example, 2, 53))
    ends = {value: hits_of(n2n_jax.transcribe(EXAMPLE_AUDIO, sensitivity=value)) for value in (5, -5)}
    sensitivity = next(value for value, hits in ends.items() if hits != hits_of(heard))
    example.get_by_label("Sensitivity").fill(str(sensitivity))
    finish(example)
    edited = downloaded_notes(example)
    assert [pitch for _, pitch, _ in hits_of(edited) - ends[sensitivity]] == [53]
    assert all(abs(time - deleted) < 0.05 or abs(time - 2) < 0.05 for time, _, _ in ends[sensitivity] - hits_of(edited))
    assert SNARE not in near(edited, deleted).pitch


def test_the_whole_kit_is_offered(example):
    example.get_by_label("Tell the whole kit apart").check()
    finish(example)
    assert hits_of(downloaded_notes(example)) == hits_of(n2n_jax.transcribe(EXAMPLE_AUDIO, kit="full"))


def test_tempo_metre_and_downbeat_reach_the_midi_and_move_no_note(example, heard):
    for label, value in {"Tempo": "90", "Metre": "3/4", "First downbeat, in seconds": "0.5"}.items():
        example.get_by_label(label).fill(value)
        example.keyboard.press("Enter")
        finish(example)
    written = downloaded_notes(example)
    downbeats = counted_beats(written).downbeat_seconds
    assert str(written.meter) == "3/4"
    assert downbeats[downbeats > 0.4][:3] == pytest.approx([0.5, 2.5, 4.5], abs=0.002)
    assert ask(example, "editor.part.grid.downbeats")[:3] == pytest.approx([0.5, 2.5, 4.5], abs=0.002)
    assert written.onset_seconds == pytest.approx(heard.onset_seconds, abs=0.001)


def test_find_brings_back_deleted_kicks(example, heard):
    kicks = times_of(heard, KICK)
    drag(example, place(example, kicks[-1] + 0.5, KICK), place(example, kicks[5] - 0.05, KICK))
    example.keyboard.press("Delete")
    assert len(times_of(downloaded_notes(example), KICK)) == 5
    _, lane_y = place(example, 0, KICK)
    example.mouse.click(60, lane_y)
    press(example, "Find more like these")
    found = downloaded_notes(example)
    assert f1(heard[heard.pitch == KICK], found[found.pitch == KICK]) > 0.8


@pytest.mark.parametrize("action", ["Fill this span", "Check against the audio"])
def test_a_model_changes_the_span_and_nothing_else(example, heard, action):
    example.mouse.dblclick(*place(example, 8, 53))
    drag(example, place(example, 3.95), place(example, 5.15))
    example.keyboard.press("Delete")
    draft = downloaded_notes(example, "CSV")
    span = ask(example, "editor.span")
    press(example, action)
    if action == "Fill this span":
        whole = n2n_jax.inpaint(EXAMPLE_AUDIO, start_seconds=span["start"], end_seconds=span["end"])
    else:
        whole = n2n_jax.refine(EXAMPLE_AUDIO, notes=draft)
    inside = hits_of(whole.between(span["start"], span["end"]))
    assert inside
    assert hits_of(downloaded_notes(example, "CSV")) == hits_of(draft) | inside


def test_a_loop_at_half_speed_plays_an_edit_without_stopping(example):
    example.keyboard.press("Control+a")
    example.keyboard.press("Delete")
    drag(example, place(example, 2), place(example, 2.4))
    example.evaluate(LISTEN_TO_TONES)
    for name in ("Loop", "½ speed", "Play"):
        press(example, name)
    example.mouse.dblclick(*place(example, 2.2, KICK))
    tones = example.evaluate(
        "new Promise((done) => setInterval(() => tones.length >= 3 && done(tones), 50))",
    )
    span = ask(example, "editor.span")
    # A busy machine may miss a pass.
    passes = np.diff(tones) / (2 * (span["end"] - span["start"]))
    assert passes == pytest.approx(np.maximum(passes.round(), 1), abs=1e-6)
    assert span["start"] <= ask(example, "player.position") <= span["end"]


def test_the_crossfader_goes_from_the_recording_to_the_notes(example):
    """With no notes, one end is silent."""
    example.keyboard.press("Control+a")
    example.keyboard.press("Delete")
    example.evaluate(TAP_THE_OUTPUT)
    drag(example, place(example, 2), place(example, 4))
    press(example, "Loop")
    example.get_by_label("Crossfader").fill("1")
    press(example, "Play")
    assert example.evaluate("loudestOver(0.7)") < 1e-6
    example.get_by_label("Crossfader").fill("0")
    assert example.evaluate("loudestOver(0.7)") > 0.01


def test_zooming_and_scrolling(example):
    example.keyboard.press("+")
    zoomed_seconds = ask(example, "view.seconds")
    assert zoomed_seconds < 10
    example.get_by_label("Scroll").press("End")
    assert ask(example, "[view.seconds, view.end]") == pytest.approx([zoomed_seconds, 12])
    press(example, "Fit")
    assert ask(example, "[view.start, view.end]") == pytest.approx([0, 12])


def test_the_models_sound_has_the_hits_in_time_and_gives_way_to_an_edit(example, heard):
    press(example, "Model\N{RIGHT SINGLE QUOTATION MARK}s sound")
    as_text = "Array.from(new Uint8Array(player.rendering.getChannelData(0).buffer), (b) => String.fromCharCode(b))"
    samples = np.frombuffer(base64.b64decode(ask(example, f"btoa({as_text}.join(''))")), np.float32)
    assert f1(heard, n2n_jax.transcribe(samples, ask(example, "player.rendering.sampleRate"))) > 0.7
    example.mouse.dblclick(*place(example, 2, 53))
    assert ask(example, "player.rendering") is None


def test_piano(page, n2n):
    soundfile.write("melody.wav", toy_melody(0, 3)[0], RATE)
    page.get_by_label("Piano", exact=True).check()
    upload(page, "melody.wav")
    assert n2n("transcribe", "melody.wav", "--model", "piano", "-o", "command.mid")[0] == 0
    assert download(page).read_bytes() == Path("command.mid").read_bytes()
    page.locator("#lanes").press("ArrowRight")
    page.keyboard.press("ArrowUp")
    assert downloaded_notes(page).pitch.sum() == n2n_jax.read_notes("command.mid").pitch.sum() + 1
    press(page, "Model\N{RIGHT SINGLE QUOTATION MARK}s sound")
    assert ask(page, "player.rendering.getChannelData(0).some((sample) => sample > 0.01)")


def test_a_bad_file_gets_the_commands_message_and_a_name_stays_text(example, n2n, heard):
    name = "<img src=x onerror=alert(1)> & é.wav"
    Path(name).write_text("This is not sound.")
    _, _, errors = n2n("transcribe", name)
    upload(example, name)
    assert f"n2n: {example.locator('#message-text').inner_text()}" == errors[0]
    assert len(downloaded_notes(example)) == len(heard)

    shutil.copy(EXAMPLE_AUDIO, name)
    upload(example, name)
    expect(example.get_by_role("heading", level=1)).to_have_text(name)
    assert not example.locator("img[src=x]").count()
    assert name.removesuffix(".wav") in ElementTree.parse(download(example, "MusicXML")).getroot().itertext()


def test_a_dropped_file_over_the_limit_is_refused(page):
    dropped = page.evaluate_handle(
        """(size) => {
            const dropped = new DataTransfer();
            dropped.items.add(new File([new Uint8Array(size)], "long.wav"));
            return dropped;
        }""",
        MAX_UPLOAD_MB * 10**6 + 1,
    )
    page.dispatch_event("#welcome", "drop", {"dataTransfer": dropped})
    expect(page.locator("#message-text")).to_have_text(f"long.wav: is over the limit of {MAX_UPLOAD_MB} MB")


def test_a_job_blocks_neither_the_page_nor_another_tab_and_can_be_cancelled(example, served, heard):
    """The job is held up in the browser, to last for as long as the test. test_server.py has the server's side."""
    example.route("**/transcribe", lambda route: None)
    soundfile.write("long.wav", example_samples()[:RATE], RATE)
    with example.expect_request("**/transcribe"):
        example.locator("#file").set_input_files("long.wav")
    expect(example.get_by_role("progressbar", name="Transcribing long.wav")).to_be_visible()
    example.mouse.dblclick(*place(example, 2, 53))
    other_tab = new_tab(example.context, served)
    upload(other_tab, "long.wav")
    expect(other_tab.get_by_role("heading", level=1)).to_have_text("long.wav")
    with example.expect_event("requestfailed", lambda request: request.url.endswith("/transcribe")):
        press(example, "Cancel")
    expect(example.get_by_role("heading", level=1)).to_have_text(EXAMPLE_AUDIO.name)
    assert len(downloaded_notes(example)) == len(heard) + 1
