import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_wheel_runs_the_quickstart_anywhere_without_a_warning(launch, metrics, tmp_path):
    python = sys.executable, "-m"
    build = *python, "build", "--wheel", "--no-isolation", "--outdir", "dist", ROOT
    subprocess.run(build, check=True, capture_output=True)
    shutil.unpack_archive(next(Path("dist").glob("*.whl")), "site", "zip")
    assert Path("site/tppx/py.typed").exists()
    # Only the wheel's copy of the configs has this seed, so the run shows which copy it used.
    config = Path("site/tppx/configs/train.yaml")
    config.write_text(config.read_text().replace("seed: 0", "seed: 77"))

    site = str(tmp_path / "site")
    process = launch("tppx.train", "+experiment=quickstart", "out=run", PYTHONPATH=site)
    _, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    assert all(line.startswith("Fitting") for line in errors.splitlines() if line.strip())
    assert "seed: 77" in Path("run/config.yaml").read_text()
    assert metrics("run")["n_events"] > 20_000
    assert Path("run/report.html").stat().st_size > 10_000


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, tppx; print(*{'torch', 'numpy', 'polars'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
