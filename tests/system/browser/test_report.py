"""Reports, opened as files with the network off."""

import math

from proxmesh.web.report.export import export
from tests.proxmesh.results.survey import fit, survey
from tests.proxmesh.web.dashboard.stage import AWKWARD, AWKWARD_PATH
from tests.proxmesh.web.report.reading import simulate, write_table
from tests.system.browser.chromium import (
    assert_curves_are_drawn,
    assert_fits_a_phone,
    browsing,
    expect,
    in_chromium,
)

pytestmark = in_chromium

SHORT = {"tolerance": 0, "max_rounds": 40}


async def test_reports_draw_themselves_offline(tmp_path):
    data = write_table(tmp_path / "t.csv", [f"c{at}" for at in range(24)], lambda x: x[:, 0])
    simulate(
        tmp_path / "struck",
        topology=AWKWARD_PATH,
        problem={"kind": "factorization", "data": data, "rank": 3},
        faults=[
            {"kind": "kill", "target": AWKWARD[0], "at_round": 15, "restart_after": 1},
            {"kind": "cut", "edges": [AWKWARD[1:3]], "at_round": 25, "seconds": 1},
        ],
        stop=SHORT,
    )
    simulate(tmp_path / "diverged", algorithm={"name": "prox-gpda", "beta": 1e-9})
    both = export([tmp_path / "struck", tmp_path / "diverged"], tmp_path / "both.html", ())

    async with browsing() as page:
        await page.context.set_offline(True)

        async def look_at(path):
            await page.goto(path.as_uri())
            await assert_curves_are_drawn(page)
            await assert_fits_a_phone(page)
            assert await page.locator("main img").count() == 0

        await look_at(tmp_path / "struck" / "report.html")
        await expect(page.locator("#atoms canvas")).to_have_count(3)
        await expect(page.locator("#network circle[data-agent]")).to_have_count(4)
        await expect(page.locator("#network circle[data-tone=kill]")).to_have_text(AWKWARD[0])
        await expect(page.locator("#key span")).to_have_text(["kill", "link cut"])
        await expect(page.locator("#charts .key span")).to_have_text(["kill", "recovery", "cut"])
        await expect(page.locator("#events [data-kind=kill]")).to_contain_text(AWKWARD[0])

        await look_at(tmp_path / "diverged" / "report.html")
        await page.get_by_role("button", name="Log rounds").click()
        await assert_curves_are_drawn(page)

        await look_at(both)
        await expect(page.locator("[data-figure=gap] .readout b")).to_have_count(2)


async def test_a_model_s_intervals_scores_and_curves(tmp_path):
    frame = survey().replace({"ward": {"C": "<img src=x>"}})
    odds = fit(frame, "logistic", out=tmp_path / "odds", holdout=0.2, standard_errors=True).details
    fit(frame, "poisson", out=tmp_path / "rates", offset="log_years")

    async with browsing() as page:
        await page.goto((tmp_path / "odds" / "report.html").as_uri())
        await expect(page.locator("svg.interval")).to_have_count(5)
        row = page.get_by_role("row", name="smoker")
        await expect(row).to_contain_text(f"{math.exp(odds['intervals']['smoker'][1]):.3g}"[:-1])
        await expect(page.get_by_role("row", name="ward=B")).to_be_visible()
        await expect(page.get_by_text("compared with ward=<img src=x>")).to_be_visible()
        await expect(page.get_by_role("cell", name="north").first).to_be_visible()
        auc = odds["evaluation"]["holdout"]["auc"]
        await expect(page.locator(".fit-key .holdout")).to_contain_text(f"AUC {auc:.3f}")
        assert (await page.locator("polyline.holdout").bounding_box())["height"] > 150
        cut_short = "(all) => all.filter((one) => one.scrollWidth > one.clientWidth).length"
        assert await page.locator(".tiles dd").evaluate_all(cut_short) == 0
        await assert_fits_a_phone(page)

        await page.goto((tmp_path / "rates" / "report.html").as_uri())
        await expect(page.locator("th", has_text="Rate ratio")).to_be_visible()
        await expect(page.locator(".fit .filled")).to_have_count(30)
        await assert_fits_a_phone(page)
