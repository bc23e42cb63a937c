import dataclasses
import html
import json
import re
import shutil
import subprocess
from typing import NamedTuple

import jax
import numpy as np
import pytest
from PIL import Image

import udaan_jax as uj
from tests.plots import staged
from udaan_jax.plots import Playback, reports
from udaan_jax.plots.page import Page
from udaan_jax.plots.scene import scene_of, side_by_side

NAME = "</title><script>window.broken = 1</script><img src=x>"


@pytest.fixture(scope="module")
def flight():
    vehicle = uj.QuadrotorPayload(rotors=uj.Rotors(layout="hexa_x", arm_length=0.25))
    on_its_side = uj.SO3(np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]))
    return staged.carried(vehicle, vehicle.state(orientation=on_its_side))


def first_frame(flight):
    layers = scene_of(flight, 3).layers
    return {x.name: x.points[0] for x in layers if x.points.ndim == 3}


def test_rotors_turn_with_the_body_and_the_cable_ends_at_the_load(flight):
    frame = first_frame(flight)
    np.testing.assert_allclose(frame["cables"], [[1, 0, 2.1], [1, 0, 1.1]], atol=1e-6)
    np.testing.assert_allclose(frame["load"], [[1, 0, 1.1]], atol=1e-6)
    hubs = frame["arms"][1::3] - [1, 0, 2.1]
    np.testing.assert_allclose(np.linalg.norm(hubs, axis=1), np.full(6, 0.25), rtol=1e-5)
    np.testing.assert_allclose(hubs[0], [0.25 * np.sqrt(3) / 2, 0, -0.125], atol=1e-6)
    assert np.nanmax(np.abs(frame["rotors"][:, 1])) < 1e-6


def test_a_team_has_an_airframe_and_a_cable_for_each_member():
    flight = staged.carried(uj.TeamRigidPayload(count=3))
    frame = first_frame(flight)
    assert np.isnan(frame["rotors"][:, 0]).sum() == 3 * 4 - 1
    np.testing.assert_allclose(frame["cables"][[0, 3, 6]], flight.states.position[0], atol=1e-6)


def test_a_state_with_none_of_the_usual_fields_shows_its_steered_point(flight):
    class Cart(NamedTuple):
        travel: np.ndarray

    frame = first_frame(dataclasses.replace(flight, vehicle=None, states=Cart(staged.TIME)))
    assert frame.keys() == {"target", "vehicle"}
    np.testing.assert_allclose(frame["vehicle"], [[1, 0, 1.1]], atol=1e-6)


def test_a_batch_is_played_one_flight_at_a_time(flight):
    batch = staged.batch_of([flight, dataclasses.replace(flight, rmse=np.array(0.5))])
    with pytest.raises(ValueError, match=r"flight\[0\]"):
        batch.play()
    assert batch[-1].rmse == 0.5
    assert len(batch[1].play(frames=5).figure.frames) == 5
    with pytest.raises(IndexError):
        batch[2]


def test_flights_play_side_by_side_and_the_shorter_stands_still(flight):
    higher = staged.carried(flight.vehicle, miss=0.4)
    shorter = jax.tree.map(lambda x: x[:21] if np.shape(x)[:1] == staged.TIME.shape else x, higher)
    figure = Playback({"long": flight, NAME: shorter}, frames=41).figure
    assert {"long", html.escape(NAME)} <= {trace.name for trace in figure.data}
    scene = side_by_side({"long": scene_of(flight, 41), "short": scene_of(shorter, 41)})
    long, short = (x.points[:, 0] for x in scene.layers if x.dots and x.size == 10)
    np.testing.assert_allclose(long, staged.CIRCLE + np.array([0, 0, 0.1]), atol=1e-6)
    held = staged.CIRCLE[np.minimum(np.arange(41), 20)]
    np.testing.assert_allclose(short, held + np.array([0, 0, 0.4]), atol=1e-6)


def test_a_notebook_gets_the_script_or_stays_small(flight):
    assert "Plotly.newPlot" in flight.play()._repr_mimebundle_()["text/html"]
    small = flight.play(embed=False)._repr_mimebundle_()
    assert small.keys() == {"application/vnd.plotly.v1+json", "image/png"}
    assert len(json.dumps(small, allow_nan=False)) < 300_000


def test_a_gif_moves_and_lasts_as_long_as_the_flight(flight, tmp_path):
    flight.save(tmp_path / "flight.GIF")
    with Image.open(tmp_path / "flight.GIF") as gif:
        assert gif.n_frames * gif.info["duration"] == pytest.approx(2000, rel=0.05)
        first = np.array(gif.convert("L"))
        gif.seek(20)
        assert (first != np.array(gif.convert("L")))[60:].sum() > 500  # below the clock


@pytest.mark.skipif(not shutil.which("ffprobe"), reason="ffmpeg is absent")
def test_an_mp4_lasts_as_long_as_the_flight(flight, tmp_path):
    flight.save(tmp_path / "flight.mp4")
    options = ["-v", "error", "-show_entries", "format=duration", "-of", "csv=p=0"]
    seconds = subprocess.check_output(["ffprobe", *options, tmp_path / "flight.mp4"])
    assert float(seconds) == pytest.approx(2, rel=0.05)


def test_an_mp4_without_ffmpeg_offers_a_gif(flight, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(FileNotFoundError, match=r"save a \.gif"):
        flight.save(tmp_path / "flight.mp4")


def test_all_text_on_a_page_is_escaped():
    page = Page(NAME, NAME)
    page.heading(NAME, NAME)
    page.notice(NAME, NAME, "bad")
    page.table([[NAME]], [NAME])
    assert "<script" not in page.as_html()
    assert page.as_html().count("&lt;script&gt;") == 9


def test_a_failed_tuning_with_no_evaluations_still_gets_its_report(flight, tmp_path, monkeypatch):
    batch = staged.batch_of([flight])
    monkeypatch.setattr(reports, "rollout", lambda *_, **__: batch)
    result = staged.tuning_of(uj.load("quadrotor"), success=False)
    history = jax.tree.map(lambda x: x[:0], vars(result.history))
    result = dataclasses.replace(result, history=type(result.history)(**history))
    result.report(tmp_path / "report.html")
    text = re.sub(r"<[^>]*>", "|", (tmp_path / "report.html").read_text("utf-8"))
    assert "|Failed.|" in text
    assert "|offset.position z (m)||0.875|" in text
    assert "||7, 7, 7|" in text


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is absent")
def test_the_report_plays_in_a_browser_with_no_errors_and_no_network(tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    vehicle, path = uj.QuadrotorPayload(), uj.Lissajous([0, 1, 0], 0.1)
    law = uj.PayloadController(vehicle)
    scenario = uj.Scenario(vehicle, law, path, duration=2.0, name=NAME)
    file = tmp_path / "report.html"
    staged.tuning_of(scenario).report(file)

    errors, requests = [], []
    with playwright.sync_playwright() as driver:
        software_webgl = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
        browser = driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=software_webgl
        )
        page = browser.new_page(offline=True)
        page.set_default_timeout(180_000)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(file.as_uri())
        assert page.title() == page.inner_text("h1") == NAME
        assert page.evaluate("window.broken") is None
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")

        load = "document.getElementById('playback').data.find(trace => trace.name == 'load')"
        assert page.evaluate(f"{load}.y[0]") == 0
        page.locator(".updatemenu-button", has_text="Play").click()
        page.wait_for_function(f"{load}.y[0] > 0.4")
        assert page.locator("#playback .gl-container canvas").count()
        browser.close()
    assert not errors
    assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]


def test_a_page_is_not_saved_under_the_name_of_a_film(flight, tmp_path):
    with pytest.raises(ValueError, match="written as HTML"):
        Playback(flight).save(tmp_path / "flight.GIF")
    assert not list(tmp_path.iterdir())
