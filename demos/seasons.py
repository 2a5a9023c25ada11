"""Three Arctic years on a climatology, from seasons.toml, with the extent beside NSIDC's.

The constants are the defaults. Nothing is tuned to the observations.
"""

import argparse
from pathlib import Path

from report import DAY, Report, panels

import numpy as np

import hummock

# NSIDC's monthly means of 1984 to 2000, in 1e6 km2, from January on.
OBSERVED = np.array([14.65, 15.48, 15.58, 14.82, 13.41, 11.95, 9.74, 7.51, 6.79, 8.73, 10.95, 13.04])

parser = argparse.ArgumentParser()
parser.add_argument("--data", type=Path, required=True, help="the folder that docs/data.md describes")
report = Report(__file__, __doc__, parser)
km, years = report.size((250, 1), (50, 3), (50, 3))
path = report.case("seasons.toml", "coast/ne_50m_land.json", cut_latitude=45, resolution=1e3 * km)
changes = {"time.duration": years * 360 * DAY} | report.size({"time.step": "1 d"}, {}, {})
run = report.folder / "run"
summary = hummock.load_case(path, changes).run(run, overwrite=True)

if report.root:
    means = hummock.open_run(run, "means")
    extent = ((means.concentration >= 0.15) * means.face_area).sum("face").to_numpy().reshape(
        years, 12
    ) / 1e12
    volume = (means.thickness * means.face_area).sum("face").to_numpy().reshape(years, 12) / 1e12
    rows = [
        {
            "month": month + 1,
            "extent (1e6 km2)": ours,
            "NSIDC": theirs,
            "misfit": ours - theirs,
            "volume (1e3 km3)": ice,
        }
        for month, (ours, theirs, ice) in enumerate(zip(extent[-1], OBSERVED, volume[-1], strict=True))
    ]
    report.table("seasons", rows)
    report.say(f"the energy closes to {abs(summary['heat_residual']):.1e} W/m2")

    figure, ((by_extent, by_volume),) = panels(1, 2, 4, 3.2)
    for year in range(years):
        for axes, values in ((by_extent, extent), (by_volume, volume)):
            axes.plot(range(1, 13), values[year], "o-", markersize=3, label=f"year {year + 1}")
            axes.set_xticks(range(1, 13), list("JFMAMJJASOND"))
    by_extent.plot(range(1, 13), OBSERVED, "k--", label="NSIDC, 1984 to 2000")
    by_extent.set(ylabel="extent (1e6 km²)", ylim=(0, None))
    by_volume.set(ylabel="volume (1e3 km³)", ylim=(0, None))
    by_extent.legend()
    report.save("extent", figure)
    for name, month in (("march", 3), ("september", 9)):
        middle = ((years - 1) * 360 + 30 * month - 15) * DAY
        report.save(name, hummock.draw(means, ["concentration", "thickness", "speed"], time=middle))
