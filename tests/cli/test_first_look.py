"""What a newcomer meets: the demo, the installed package, and the files that deploy it."""

import configparser
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest
import typer.main
import yaml

from l2db.cli import app
from l2db.ingest.catalogue import all_instruments
from support.running import run

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LINKED = ("alembic", "ingest", "queries", "retrieval")
NEW_FILES = ("ingest/brand_new/__init__.py", "ingest/data/brand/new/sounder.toml", "alembic/versions/brand_new.sql")


def check_usage(words):
    """That the command and its options exist."""
    command = typer.main.get_command(app)
    while hasattr(command, "commands") and words and not words[0].startswith("-"):
        command, words = command.commands[words[0]], words[1:]
    known = {name for each in command.params for name in each.opts} | {"--help", "--config"}
    assert {word.split("=")[0] for word in words if word.startswith("--")} <= known


def test_the_demo_says_that_it_is_simulated_and_leaves_its_files(archive, tmp_path):
    assert "simulated" in archive.run("demo", tmp_path).out.splitlines()[0]
    starts = [(tmp_path / name).read_bytes()[:4] for name in ("map.png", "profile.png", "skew-t.png", "gts.bufr")]
    assert starts == [b"\x89PNG"] * 3 + [b"BUFR"]
    assert archive.count("soundings WHERE quality = 'good'") > 4500


def test_the_demo_leaves_a_working_archive_alone(filled, tmp_path):
    assert "made its own" in filled.run("demo", tmp_path).out
    assert (filled.count(), (tmp_path / "gts.bufr").exists()) == (840, True)


def test_simulate_writes_a_forecast_and_sondes_that_ingest(archive, tmp_path):
    run("simulate", tmp_path, "--platform", "noaa20", "--minutes", 0.3, "--forecast", "--sondes")
    archive.run("run", tmp_path)
    assert archive.count("soundings WHERE grid = 'atms' AND 'forecast_used' = ANY(flags)") > 500
    assert "temperature_rms" in archive.run("validate").out


def build(kind, source, target):
    """A wheel, an sdist or an editable wheel, as pip would ask for it."""
    target.mkdir()
    script = f"import sys; from setuptools import build_meta; build_meta.build_{kind}(sys.argv[1])"
    subprocess.run([sys.executable, "-P", "-c", script, target], cwd=source, check=True, capture_output=True)
    [built] = target.iterdir()
    return built


def packaged_files(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name for name in archive.namelist() if ".dist-info/" not in name}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the checkout, with new files that pyproject.toml has never heard of, and some that must not ship."""
    folder = tmp_path_factory.mktemp("source")
    for name in ("l2db", *LINKED):
        shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    for name in (*NEW_FILES, "ingest/__pycache__/stale.pyc", "tests/test_something.py"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    return build("wheel", source, tmp_path_factory.mktemp("built") / "wheel")


@pytest.mark.parametrize("name", LINKED)
def test_each_layer_is_a_real_top_level_folder_with_a_relative_link_from_the_package(name):
    assert (ROOT / name).is_dir()
    assert not (ROOT / name).is_symlink()
    assert (ROOT / "l2db" / name).readlink() == Path("..", name)


def test_the_wheel_holds_every_file_of_the_package_and_its_layers_and_nothing_else(source, wheel):
    expected = set()
    for folder, _, names in os.walk(source / "l2db", followlinks=True):
        if Path(folder).name != "__pycache__":
            expected |= {str(Path(folder, name).relative_to(source)) for name in names}
    assert {f"l2db/{name}" for name in (*NEW_FILES, "alembic/script.py.mako", "py.typed")} <= expected
    assert packaged_files(wheel) == expected


def test_the_sdist_has_no_links_and_builds_the_same_wheel(source, wheel, tmp_path):
    sdist = build("sdist", source, tmp_path / "sdist")
    with tarfile.open(sdist) as members:
        assert [member.name for member in members if member.issym()] == []
    subprocess.run(["tar", "-xf", sdist], cwd=tmp_path, check=True)
    [unpacked] = tmp_path.glob("l2db-*")
    assert packaged_files(build("wheel", unpacked, tmp_path / "wheel")) == packaged_files(wheel)


def test_an_editable_install_imports_the_layers_from_the_checkout_and_only_under_l2db(source, tmp_path):
    with zipfile.ZipFile(build("editable", source, tmp_path / "editable")) as editable:
        editable.extractall(tmp_path / "site")
    script = """
import importlib.util, site, sys
site.addsitedir(sys.argv[1])
import l2db.ingest.brand_new
assert importlib.util.find_spec("ingest") is None
print(l2db.ingest.brand_new.__file__)
"""
    # -S keeps out the l2db that these tests run.
    imported = subprocess.check_output([sys.executable, "-I", "-S", "-B", "-c", script, tmp_path / "site"], text=True)
    assert Path(imported.strip()).samefile(source / "ingest" / "brand_new" / "__init__.py")


def test_ruff_checks_each_file_once():
    listing = subprocess.check_output([sys.executable, "-m", "ruff", "check", "--show-files"], cwd=ROOT, text=True)
    files = [Path(line).resolve() for line in listing.splitlines()]
    assert (ROOT / "ingest" / "__init__.py").resolve() in files
    assert len(files) == len(set(files))


def test_a_wheel_does_the_job_from_a_read_only_folder_beside_a_users_own_modules(
    wheel, new_archive, pass_files, tmp_path
):
    site = tmp_path / "site"
    archive = new_archive("template0")
    for name in ("ingest", "retrieval", "queries"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('shadowed')")
    with zipfile.ZipFile(wheel) as packed:
        packed.extractall(site)
    files = set(site.rglob("*"))
    script = "import l2db.cli, l2db.alembic, l2db.ingest; assert 'site' in l2db.ingest.__file__; l2db.cli.main()"
    environment = os.environ | {"PYTHONPATH": str(site), "L2DB_URL": archive.url, "PYTHONDONTWRITEBYTECODE": "1"}
    output = subprocess.run(
        [sys.executable, "-c", script, "run", pass_files["amsu-a"]],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert (output.returncode, archive.count()) == (0, 360), output.stderr
    assert set(site.rglob("*")) == files
    assert {path.name for path in site.iterdir() if "dist-info" not in path.name} == {"l2db"}


def test_help_loads_nothing_heavy():
    script = "import sys, l2db.cli; print(*{name.partition('.')[0] for name in sys.modules})"
    assert not {"numpy", "numba", "sqlalchemy", "psycopg", "pydantic"} & set(
        subprocess.check_output([sys.executable, "-P", "-c", script], text=True).split()
    )


@pytest.mark.parametrize(
    ("layer", "allowed"), [("ingest", ()), ("retrieval", ("ingest",)), ("queries", ("ingest", "retrieval"))]
)
def test_the_layers_import_only_downwards(layer, allowed):
    sources = "".join(path.read_text() for path in (ROOT / layer).rglob("*.py"))
    assert set(re.findall(r"(?:from|import) l2db\.(\w+)", sources)) <= {layer, *allowed}
    assert "l2db_store" not in sources
    assert ("psycopg" in sources) == (layer == "queries")


def test_the_compose_file_the_dockerfile_and_the_unit_fit_the_project():
    services = yaml.safe_load((ROOT / "docker" / "compose.yaml").read_text())["services"]
    assert services["database"]["image"].startswith("postgis/postgis:")
    assert services["l2db"]["depends_on"]["database"]["condition"] == "service_healthy"
    assert "@database/" in services["l2db"]["environment"]["L2DB_URL"]
    dockerfile = ROOT / "docker" / services["l2db"]["build"]["context"] / services["l2db"]["build"]["dockerfile"]
    copied = [
        source
        for line in dockerfile.read_text().splitlines()
        if line.startswith("COPY")
        for source in line.split()[1:-1]
    ]
    assert sorted(copied) == ["README.md", "alembic", "ingest", "l2db", "pyproject.toml", "queries", "retrieval"]
    check_usage(services["l2db"]["command"])
    check_usage(services["l2db"]["healthcheck"]["test"][2:])
    unit = configparser.ConfigParser(strict=False)
    unit.read(ROOT / "scripts" / "l2db.service")
    check_usage(shlex.split(unit["Service"]["ExecStart"])[1:])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_docs_name_only_commands_and_pages_that_exist(page):
    text = page.read_text()
    blocks = "".join(re.findall(r"```(?:sh|console)\n(.*?)```", text, re.DOTALL))
    blocks = re.sub(r"^\$ ", "", re.sub(r"\\?\n +", " ", blocks), flags=re.MULTILINE)  # continued lines, and prompts
    for line in re.findall(r"^l2db ([^#\n]+)", blocks, re.MULTILINE) + re.findall(r"`l2db ([a-z][^`]*)`", text):
        check_usage(shlex.split(line))
    assert [link for link in re.findall(r"\]\(([^)#:]+)[#)]", text) if not (page.parent / link).exists()] == []
    assert page.name == "README.md" or f"(docs/{page.name})" in (ROOT / "README.md").read_text()


def test_the_help_of_simulate_explains_the_remark_on_its_default_date():
    assert "`l2db run` remarks on that date" in " ".join(run("simulate", "--help").out.split())


def test_the_reference_page_is_what_the_declarations_give():
    reference = runpy.run_path(str(ROOT / "scripts" / "write_reference.py"))["reference"]
    assert (ROOT / "docs" / "reference.md").read_text() == reference(), "run scripts/write_reference.py"


def test_the_reference_page_has_every_instrument_and_no_name_twice():
    page = (ROOT / "docs" / "reference.md").read_text()
    for each in all_instruments():
        assert re.search(rf"^\| {each.name} \| {each.kind} .* {each.eps_grid_code} \|$", page, re.MULTILINE)
    assert not re.search(r"^\| (\w\S*) \| \1[, ]", page, re.MULTILINE)


def test_only_the_declarations_and_the_readers_name_an_instrument():
    names = "|".join(each.name for each in all_instruments())
    naming = re.compile(rf"""catalogue\.instruments import|(==|!=|in) [(\[]?["']({names})["']""")
    sources = {
        path.resolve().relative_to(ROOT)
        for layer in ("l2db", "ingest", "retrieval", "queries")
        for path in (ROOT / layer).rglob("*.py")
    }
    found = {str(path) for path in sources if naming.search((ROOT / path).read_text())}
    assert {path for path in found if not path.startswith("ingest/")} == set()
    assert "ingest/readers/eps.py" in found
