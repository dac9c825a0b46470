"""The dashboard as a person uses it."""

import asyncio
import re
import signal

from websockets.asyncio.server import serve

import proxmesh
from coordinator.routes import respond
from protocol.faults.kinds import Slow
from tests.proxmesh.web.dashboard.stage import AWKWARD, AWKWARD_PATH, Stage, eventually
from tests.support import PATIENCE, assert_same_bits, started, wait_for, write_run
from tests.system.browser.chromium import (
    assert_curves_are_drawn,
    assert_fits_a_phone,
    browsing,
    expect,
    in_chromium,
)

pytestmark = in_chromium


def tile(page, name):
    return page.locator(f'[data-tile="{name}"] dd').first


def button(page, name):
    return page.get_by_role("button", name=name).first


async def click_agent(page, agent):
    dot = page.locator(f'[data-agent="{agent}"]')
    await dot.click()
    return dot


async def test_an_agent_is_killed_by_its_button_and_the_run_recovers_and_converges(tmp_path):
    path = write_run(
        tmp_path,
        topology="ring:4",
        problem={"kind": "logistic", "data": "sklearn:breast_cancer"},
        # So slow that it cannot end before the page asks for full speed.
        clock={"lease": 2, "pace": 1},
    )
    out = tmp_path / "out"
    async with browsing() as page:
        with started("run", path, "--out", out, "--dashboard-stay", "--allow-faults") as run:
            await page.goto(wait_for(lambda: re.search(r"dashboard: (\S+)", run.output))[1])
            await expect(page.locator("#phase")).to_have_text("running")
            await assert_curves_are_drawn(page)

            dot = await click_agent(page, "2")
            await button(page, "Kill").click()
            await expect(dot).to_have_attribute("data-tone", "down")
            await expect(page.locator("#events [data-kind=recovery]")).to_be_visible()
            await expect(tile(page, "Agents")).to_have_text("4 of 4")
            await expect(page.locator("#charts .key span")).to_have_text(["kill", "recovery"])

            await page.get_by_label("Pace").select_option(label="full speed")
            await expect(page.locator("#phase")).to_have_text("converged")
            await expect(button(page, "Kill")).to_be_disabled()
            shown = await tile(page, "Round").text_content()
            await page.get_by_role("link", name="Open the report").click()
            await expect(page.locator("h1")).to_have_text(
                f"Converged in {shown} rounds on 4 agents, with 1 fault injected."
            )
            run.send_signal(signal.SIGINT)
            assert run.wait(PATIENCE) == 0
    result = proxmesh.Result.load(out)
    assert (result.faults, result.restarts) == ({"kill": 1}, 1)
    assert_same_bits(result, await asyncio.to_thread(proxmesh.run, path, backend="sim"))


async def test_links_are_delayed_and_cut_and_the_page_outlives_its_coordinator(tmp_path):
    stage = Stage(tmp_path, topology=AWKWARD_PATH).reach(20)
    async with browsing() as page:
        link_state = page.locator("#inspector .links .pill").first
        async with stage.dashboard() as link:
            await page.goto(link)
            await page.get_by_label("Agent").select_option(index=1)
            await button(page, "Delay").click()
            await expect(link_state).to_have_text("delayed")
            stage.reach(50)
            await button(page, "Delay").click()
            await expect(link_state).to_have_text("up")
            await button(page, "Cut").click()
            await eventually(lambda: "cut" in stage.status.faults)
            stage.wait(2.5)
            await expect(link_state).to_have_text("down")
            await expect(tile(page, "Links")).to_have_text("2 of 3")
            await expect(page.locator("#network text.lag").first).to_be_visible()
            await expect(page.locator("#events [data-kind=cut]")).to_contain_text(AWKWARD[0])
            await assert_fits_a_phone(page)

        await expect(page.locator("#phase")).to_have_text("reconnecting")
        await expect(button(page, "Cut")).to_be_disabled()
        stage.reach(100)
        async with stage.dashboard():
            await expect(tile(page, "Round")).to_have_text("100")
            await expect(link_state).to_have_text("up")
            await expect(page.get_by_label("Agent")).to_have_value("1")
        options = await page.locator("#inspector option").all_text_contents()
        assert options == [f"Agent {agent}" for agent in AWKWARD]
        assert await page.locator("main img").count() == 0


async def test_the_bottleneck_is_named_and_drawn_and_so_is_it_in_the_report(tmp_path):
    thin = {"kind": "bandwidth", "edges": [AWKWARD[:2]], "kilobytes_per_second": 2}
    stage = Stage(tmp_path, topology=AWKWARD_PATH, faults=[thin]).reach(40)
    async with browsing() as page, stage.dashboard() as link:
        named, halo = page.locator('[data-tile="Bottleneck"]'), page.locator("path.bottleneck")
        await page.goto(link)
        await expect(named).to_contain_text(f"Link {AWKWARD[0]}–{AWKWARD[1]}low bandwidth")
        await expect(halo).to_have_attribute("d", re.compile("M.+L.+"))
        await expect(tile(page, "Time left")).to_have_text(re.compile(r"≈ [\d.]+ s"))
        await expect(page.locator(".links .account")).to_have_text(re.compile(r"sent [\d.]+ kB"))
        await assert_fits_a_phone(page)

        slow = Slow(kind="slow", target=AWKWARD[2], ms=900)
        stage.simulation.coordinator.perform(stage.machine.inject(slow))
        stage.reach(80)
        await expect(named).to_contain_text(f"Agent {AWKWARD[2]}slow steps")
        await expect(halo).to_have_attribute("d", "")

        stage.simulation.run()
        await page.get_by_role("link", name="Open the report").click()
        await expect(page.locator("#bottleneck")).to_contain_text(f"agent '{AWKWARD[2]}' is slow")
        await expect(page.locator("circle.bottleneck")).to_be_visible()
        await assert_fits_a_phone(page)


async def test_members_are_drawn_as_they_come_and_go(tmp_path):
    planned = [{"at_round": 20, "join": "e", "links": [0, 2]}, {"at_round": 40, "leave": 1}]
    stage = Stage(tmp_path, changes=planned).reach(10)

    async def assert_shown(agent, state, agents, links):
        await expect(page.locator(f'[data-agent="{agent}"]')).to_have_attribute("data-tone", state)
        await expect(tile(page, "Agents")).to_have_text(f"{agents} of {agents}")
        await expect(tile(page, "Links")).to_have_text(f"{links} of {links}")
        strokes = re.compile(f"^(M[^M]+){{{links}}}$")
        await expect(page.locator('path[data-tone="up"]')).to_have_attribute("d", strokes)

    async with browsing() as page, stage.dashboard() as link:
        await page.goto(link)
        await assert_shown("e", "waiting", agents=4, links=4)
        await click_agent(page, "2")
        stage.reach(30)
        await assert_shown("e", "running", agents=5, links=6)
        stage.reach(50)
        await assert_shown("1", "left", agents=4, links=4)
        await expect(page.locator("#inspector .links li:visible")).to_have_count(2)
        await expect(page.locator("#charts .key span")).to_have_text(["change"])

        stage.ask({"link": [["0", "2"]]}).reach(100)
        await assert_shown("0", "running", agents=4, links=5)
        stage.ask({"join": "new", "links": ["3"]})
        await assert_shown("new", "waiting", agents=4, links=5)
        await expect(page.get_by_label("Agent")).to_have_value("2")


async def test_750_agents_and_100000_rounds(tmp_path):
    method = {"name": "prox-gpda", "beta": 1}
    stage = Stage(tmp_path, topology="grid:25x30", algorithm=method, clock={"lease": 1})
    stage.reach(1).pretend(100_000)
    async with browsing() as page, stage.dashboard(allow_faults=False) as link:
        await page.goto(link)
        await expect(tile(page, "Round")).to_have_text("100,000")
        await expect(page.locator('circle[data-tone="running"]')).to_have_count(750)
        await assert_curves_are_drawn(page)
        await click_agent(page, "375")
        await expect(page.get_by_label("Agent")).to_have_value("375")
        await expect(page.locator("#inspector .links li")).to_have_count(4)
        await expect(button(page, "Kill")).to_have_count(0)

        names = page.locator("#network text")
        await expect(names).to_have_text(["375"])
        for _ in range(3):
            await button(page, "+").click()
        await expect(names.nth(5)).to_be_attached()

        plot = await page.locator(".u-over").first.bounding_box()
        middle = plot["y"] + plot["height"] / 2
        await page.mouse.move(plot["x"] + 0.5 * plot["width"], middle)
        await expect(page.locator(".readout").first).to_contain_text(re.compile(r"at (49|50),"))
        await page.mouse.down()
        await page.mouse.move(plot["x"] + 0.7 * plot["width"], middle, steps=3)
        await page.mouse.up()
        await expect(button(page, "Show all")).to_be_visible()
        await assert_fits_a_phone(page)


async def test_a_page_from_another_port_gets_neither_the_feed_nor_the_status(tmp_path):
    ask = """async (link) => [
        await new Promise((tell) => {
            const socket = new WebSocket(`${link.replace("http", "ws")}live`);
            socket.onopen = () => tell("heard");
            socket.onerror = () => tell("refused");
        }),
        await fetch(`${link}status`).then(() => "heard", () => "refused"),
    ]"""
    blank = respond(b"<!doctype html>", "text/html")
    async with (
        browsing() as page,
        Stage(tmp_path).dashboard() as link,
        serve(None, "127.0.0.1", 0, process_request=lambda *_: blank) as other,
    ):
        await page.goto(link)
        assert await page.evaluate(ask, link) == ["heard", "heard"]
        port = other.sockets[0].getsockname()[1]
        await page.goto(f"http://127.0.0.1:{port}/")
        assert await page.evaluate(ask, link) == ["refused", "refused"]
        await page.close()
