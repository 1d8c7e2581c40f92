"""The preview's server: who is let in, which values it takes, and the command that it offers."""

import json
import os
import shlex
import shutil
import subprocess
from contextlib import closing

import numpy as np
import pytest

from tests.support.clips import decode, make_clip, shown
from tests.support.previewing import LOOPBACK, Viewer, eventually, pixels, previewing
from tests.support.systems import needs_posix
from tonestream.operators.parameters import declared_parameters
from tonestream.operators.registry import OPERATORS, operator_class
from tonestream.preview.access import Access, listen

ROUTES = ["/", "/view", "/page.js", "/operators", "/state", "/frame", "/stream.mjpg", "/snapshot.png"]
BRIGHTER = '{"exposure": 1}'


@pytest.fixture(scope="module")
def paused(pq_clip):
    with previewing(pq_clip) as preview:
        preview.play(1)
        preview.control(paused=True, position_s=0)
        preview.until(lambda state: state["position_s"] == 0)
        yield preview


@pytest.fixture
def preview(paused):
    paused.control(operator="auto", settings={}, exposure=0, saturation=1)
    return paused


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example"},
        {"Host": "localhost.example:80"},
        {"Host": "127.0.0.1.example"},
        {"Host": "192.0.2.1"},
        {"Host": ""},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"},
    ],
    ids=str,
)
def test_other_hosts_and_sites_are_refused(preview, headers):
    assert {preview.request(route, headers).status for route in ROUTES} == {403}
    assert preview.post(BRIGHTER, headers).status == 403
    assert preview.state()["look"]["exposure"] == 0


def test_our_own_names_and_a_followed_link_are_let_in(preview):
    for host in (f"{name}:{preview.port}" for name in ("localhost", "LOCALHOST", LOOPBACK, "[::1]")):
        assert preview.request("/state", {"Host": host, "Origin": f"http://{host}"}).status == 200
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    page = preview.request("/", link)
    assert page.status == preview.request("/view", link).status == 200
    assert {"default-src 'self'", "frame-ancestors 'none'"} <= set(
        page.headers["Content-Security-Policy"].split("; ")
    )
    assert preview.request("/snapshot.png", link).status == 403


@pytest.mark.parametrize("address", ["0.0.0.0", "::", "192.0.2.1", "2001:db8::1"])
def test_any_address_but_loopback_gets_a_token_of_its_own(address):
    first, second = (Access.at(address, address, 8765) for _ in range(2))  # Rules only: nothing listens.
    assert len(first.token) >= 32 and first.token != second.token
    assert first.url.endswith(f":8765/?token={first.token}")


def test_loopback_needs_no_token():
    assert Access.at("::1", "::1", 8765).url == "http://[::1]:8765/"
    assert Access.at("localhost", LOOPBACK, 8765).token is None


def test_the_token_guards_every_route(pq_clip):
    access = Access.at("192.0.2.1", "192.0.2.1", 8765)  # Those rules, on a server that is on loopback.
    with previewing(pq_clip, access=access) as preview:
        for query in ("", "?token=", "?token=%C3%A9", f"?token={access.token[:-1]}"):
            refusals = [preview.request(route + query) for route in ROUTES]
            assert {(each.status, each.headers["Set-Cookie"]) for each in refusals} == {(403, None)}
        assert preview.post(BRIGHTER).status == 403

        cookie = preview.request(f"/?token={access.token}").headers["Set-Cookie"]
        assert "HttpOnly" in cookie and "SameSite=Strict" in cookie
        for proof in ({"Cookie": cookie.split(";")[0]}, {"Authorization": f"Bearer {access.token}"}):
            assert preview.post(BRIGHTER, proof).status == 200
            assert preview.request("/state", {**proof, "Host": "192.0.2.1:8765"}).status == 200
            assert preview.request("/state", {**proof, "Host": "rebound.example"}).status == 403
            assert preview.post(BRIGHTER, {**proof, "Origin": "http://other.example"}).status == 403


@pytest.mark.parametrize("path", ["/server.py", "/../cli.py", "/%2e%2e/cli.py", "/page.js/../access.py"])
def test_only_the_page_s_own_files_are_served(preview, path):
    assert preview.request(path).status == 404


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("", "not JSON"),
        (b"\xff", "not JSON"),
        pytest.param("[" * 5000, "not JSON", id="deep"),
        ("[1]", "JSON object"),
        ('{"source": "other.mp4"}', "no control 'source'"),
        ('{"record": "out.mkv"}', "no control 'record'"),
        ('{"operator": "../faithful"}', "no operator"),
        ('{"operator": ["att"]}', "no operator"),
        ('{"operator": "expand"}', "no operator"),
        ('{"exposure": 11}', "from -10 to 10"),
        ('{"exposure": NaN}', "from -10 to 10"),
        ('{"exposure": 1e999}', "from -10 to 10"),
        ('{"exposure": true}', "from -10 to 10"),
        ('{"saturation": null}', "from 0 to 4"),
        ('{"settings": [1]}', "must be an object"),
        ('{"settings": {"beta": 0.5}}', "no parameter 'beta'"),
        ('{"settings": {"white_nits": 0}}', "white_nits must be"),
        ('{"operator": "windowed", "settings": {"guidance": "map.png"}}', "guidance"),
        ('{"exposure": 1, "position_s": 0.25, "paused": "maybe"}', "true or false"),
        ('{"exposure": 1, "paused": false, "position_s": 99}', "position_s must be"),
    ],
)
def test_a_bad_change_is_refused_whole(preview, body, message):
    before = preview.state()
    response = preview.post(body)
    assert response.status == 400 and message in json.loads(response.body)["error"]
    after = preview.state()
    assert all(after[key] == before[key] for key in ("look", "paused", "position_s"))


def test_a_change_is_small_and_sent_as_json(preview):
    assert preview.post(BRIGHTER, {"Content-Type": "text/plain"}).status == 415
    assert preview.post(BRIGHTER + " " * 10_000).status == 413
    assert preview.state()["look"]["exposure"] == 0


def test_the_controls_follow_the_declarations(preview):
    offered = json.loads(preview.request("/operators").body)["operators"]
    for name in OPERATORS:
        declared = declared_parameters(operator_class(name))
        defaults = {each["name"]: each["default"] for each in offered[name]["parameters"]}
        assert defaults == {key: parameter.default for key, parameter in declared.items()}


def test_the_feed_and_the_snapshot_show_one_picture(preview):
    exact = preview.snapshot()
    assert exact.shape == (64, 96, 3)
    with Viewer(preview) as viewer:

        def error():
            return np.median(np.abs(pixels(viewer.read() and viewer.jpeg) - exact))

        assert eventually(error, lambda codes: codes <= 4) <= 4


def test_the_chart_follows_the_look(preview):
    preview.snapshot()
    plain = preview.until(lambda state: state["chart"]["band"] is None)["chart"]
    assert 0.5 < sum(plain["shares"]) <= 1.001 and plain["curve"] == sorted(plain["curve"])
    preview.control(exposure=2)
    preview.until(lambda state: sum(state["chart"]["curve"]) > sum(plain["curve"]) + 5)


@pytest.mark.parametrize(
    "name",
    ['it\'s "a" $(b) `c`; d & e*.mkv', "-dash.mkv", "line\nbreak é.mkv", "bytes\udcff.mkv"],
    ids=ascii,
)
@needs_posix
def test_a_shell_reads_the_command_as_it_was_meant(pq_clip, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    shutil.copy(pq_clip, name)
    with previewing(name) as preview:
        command = preview.control(exposure=-0.5, settings={"headroom": 2})["command"]
    script = f'tonestream() {{ printf "%s\\0" "$@"; }}; {command}'
    said = subprocess.run(["bash", "-c", script], capture_output=True, check=True).stdout
    verb, source, _target, *flags = map(os.fsdecode, said.split(b"\0")[:-1])
    assert verb == "convert" and os.path.samefile(source, name) and not source.startswith("-")
    assert flags == ["--operator", "faithful", "--set", "headroom=2.0", "--exposure", "-0.5"]


def test_the_command_gives_what_the_preview_and_its_recording_show(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_clip("untagged.mkv", hdr=False, seconds=0.1)
    look = {"operator": "faithful", "settings": {"white_nits": 400}, "exposure": -1, "saturation": 0.5}
    with previewing("untagged.mkv", record="live.mkv", transfer="hlg", size="48x", crf=0, **look) as preview:
        state = preview.until(
            lambda state: state["status"] == "ended" and state["recording"]["seconds"] > 0.1
        )
    words = shlex.split(state["command"])
    assert "--size" not in words
    assert cli(*words[1:], "--crf", 0, "--size", "48x")[0] == 0
    assert decode(words[3]).frames[0].width == 48
    assert np.abs(shown(words[3], frames=3) - shown("live.mkv", frames=3)).mean() < 1


def test_a_busy_port_is_named(cli, pq_clip):
    with listen(LOOPBACK, 0) as taken:
        port = taken.getsockname()[1]
        status, _, said = cli("live", pq_clip, "--port", port, "--no-browser")
        assert status == 1 and f"Port {port} is in use" in said
        with closing(listen(LOOPBACK, port, or_any_port=True)) as other:
            assert other.getsockname()[1] != port
