import csv
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import connector
from connector.checks.behaviour import decode_experiment
from experiments.driven import Driven
from tests.helpers import QUICK, load

pytestmark = pytest.mark.usefixtures("small_pool")

# The page allows no script, so a page around it does the looking.
PROBE = """<iframe src="run/report.html" width="375"></iframe><pre></pre><script>
onload = () => {
  const page = frames[0], colours = image => {
    const canvas = Object.assign(document.createElement("canvas"), {width: 200, height: 100});
    const pen = canvas.getContext("2d");
    pen.drawImage(image, 0, 0, 200, 100);
    return new Set(new Uint32Array(pen.getImageData(0, 0, 200, 100).data.buffer)).size;
  };
  document.querySelector("pre").textContent = JSON.stringify({
    colours: [...page.document.images].map(colours),
    overflow: page.document.documentElement.scrollWidth - page.innerWidth,
    unfolded: [...page.document.querySelectorAll("section > figure")].map(figure => figure.id),
    fetched: page.performance.getEntriesByType("resource").map(entry => entry.name),
  });
};</script>"""


def test_the_page_draws_every_figure_and_fetches_nothing(quadstable, tmp_path):
    browser = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if browser is None:
        pytest.skip("no Chromium on the PATH")
    labels = {"<i>side</i>": np.where(quadstable.fit.latents[:, -1, 0] > 0, "<b>L", "_R")}
    recording = replace(quadstable.recording, trial_labels=labels)
    metrics = quadstable.metrics | {"behaviour": decode_experiment(recording, quadstable.fit)}
    replace(quadstable, recording=recording, metrics=metrics).save("run")
    Path("probe.html").write_text(PROBE)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--allow-file-access-from-files",
        "--dump-dom",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *flags,
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "probe.html").as_uri(),
    ]
    seen = json.loads(
        re.search(
            r"<pre>(.*)</pre>",
            subprocess.run(command, capture_output=True, text=True, timeout=120).stdout,
        )[1]
    )

    page = Path("run/report.html").read_text("utf-8")
    assert len(seen["colours"]) == len(list(Path("run/figures").glob("*.pdf"))) == 13
    assert min(seen["colours"]) > 50 and seen["fetched"] == []
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert seen["overflow"] <= 0 and seen["unfolded"][:3] == ["session", "activity", "latents"]
    assert "&lt;i&gt;side" in page and "<i>" not in page and "Kim et al., 2026" in page
    assert "The recorded neurons form 4 cell types" in page


@pytest.mark.parametrize("rank", [1, 5])
def test_any_rank_gets_a_report_and_labels_stay_text(rank):
    recording = load(Driven(rank=rank, neurons=60, trials=20, steps=15)).recording
    activity = recording.activity * (np.arange(60) != 2)
    areas = ["=A1", "<b>bold</b>", "$x^$", "-3", *["@é"] * 56]
    recording = replace(recording, activity=activity, neuron_labels={"area": areas}, left_out=None)
    result = connector.fit(
        recording,
        rank=rank,
        alpha=0.1,
        K=200,
        flow=QUICK["flow"],
        clustering={"count": 2},
        stability=rank == 1,
    )
    result.save("run")

    page = Path("run/report.html").read_text("utf-8")
    assert "&lt;b&gt;bold" in page and "<b>" not in page
    assert page.count("<img") == 12 + (rank > 2) and ('id="eigenvalues"' in page) == (rank > 2)
    with Path("run/neurons.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["area"] for row in rows[:5]] == ["'=A1", "<b>bold</b>", "$x^$", "-3", "'@é"]
    assert (rows[2]["left_out"], rows[2]["m_1"], len(rows)) == ("silent", "", 60)
    assert float(rows[3]["m_1"]) == pytest.approx(result.fit.network.M[2, 0])
    shares = result.cell_types.recorded[2]
    assert float(rows[3]["cell_type_probability"]) == pytest.approx(
        shares[int(rows[3]["cell_type"])]
    )
    assert float(rows[3]["mu_high_1"]) == pytest.approx(result.mu_bands[1, 2, 0])
    np.testing.assert_array_equal(
        np.load("run/lrrnn.npz")["neuron_index"], np.delete(np.arange(60), 2)
    )
