"""`pgsnakes install --db` and `pgsnakes doctor` on a cluster made with Debian's own tools."""

import os
import shutil
import subprocess
import sysconfig
import tempfile
import zipfile
from itertools import product
from pathlib import Path

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

from pgsnakes import __version__
from pgsnakes._common.errors import UserError
from pgsnakes._postgres.connection import connect
from pgsnakes._postgres.extension.interpreter import Interpreter
from pgsnakes._postgres.extension.libraries import LIBRARIES, install_libraries
from pgsnakes._postgres.extension.packages import require_installed_extensions
from pgsnakes._postgres.server.programs import find_programs


@pytest.fixture(scope="module")
def debian_cluster():
    """Its URL and folder, with peer authentication as Debian ships it.

    extension_destdir keeps the test out of the system's own folders.
    """
    if not shutil.which("pg_createcluster"):
        pytest.skip("Debian's pg_createcluster is absent")
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        folder, major = Path(name), str(find_programs().major)
        if os.geteuid() == 0:
            shutil.chown(folder, "postgres")
        environment = {"PATH": "/usr/bin:/bin", "LANG": "C.UTF-8", "PG_CLUSTER_CONF_ROOT": str(folder / "etc")}

        def debian(*command):
            subprocess.run(command, env=environment, cwd="/", check=True, stdout=subprocess.DEVNULL, umask=0o022)

        places = f"--datadir={folder}/data", f"--socketdir={folder}", f"--logfile={folder}/log", "--port=5499"
        settings = "-o", "listen_addresses=", "-o", "fsync=off", "-o", f"extension_destdir={folder}/root"
        pid_file = "-o", f"external_pid_file={folder}/pid"
        debian("pg_createcluster", major, "test", *places, *settings, *pid_file, "--", "--no-sync")
        debian("pg_ctlcluster", "--skip-systemctl-redirect", major, "test", "start")
        try:
            yield f"host={folder} port=5499 dbname=postgres", folder
        finally:
            debian("pg_ctlcluster", "--skip-systemctl-redirect", "--mode=immediate", major, "test", "stop")


def test_doctor_names_what_is_missing_and_install_mends_it(debian_cluster, cli):
    url, folder = debian_cluster

    def mend(complaint):
        report = cli("doctor", "--db", url)
        assert report.exit_code == 1
        assert complaint in report.stdout
        assert "pgsnakes install" in report.stdout
        assert cli("install", "--db", url).exit_code == 0
        assert cli("doctor", "--db", url).exit_code == 0

    mend("does not have the pgsnakes extension")

    [package] = (folder / "root").glob("**/pgsnakes/snakecore*")
    shutil.rmtree(package)
    mend("cannot import")

    (package / "snakecore" / "__init__.py").write_text("__version__ = '0.0.9'")
    mend(f"version {__version__}, but its Python package is version 0.0.9")


def test_only_a_superuser_installs(db, db_url, cli):
    db.execute("CREATE ROLE no_installer LOGIN")
    result = cli("install", "--db", make_conninfo(db_url, user="no_installer"))
    db.execute("DROP ROLE no_installer")
    assert result.exit_code == 1
    assert 'role "no_installer" is not a superuser' in result.stderr


def test_a_role_that_was_asked_for_is_not_swapped_for_another(debian_cluster, cli):
    result = cli("install", "--db", f"{debian_cluster[0]} user=somebody")
    assert result.exit_code == 1
    assert "authentication failed" in result.stderr


def test_install_with_the_url_of_the_private_server(db, db_url, cli):
    db.execute("DROP EXTENSION pgsnakes CASCADE")
    assert cli("install", "--db", db_url).exit_code == 0
    assert "snakecore" in db.execute("SELECT snakes._versions()").fetchone()[0]


def test_doctor_passes_the_private_server(server, cli):
    report = cli("doctor")
    assert report.exit_code == 0
    assert f"snakecore {__version__}" in report.stdout


@pytest.mark.parametrize(("version", "remedy"), [("0.0.1", "pgsnakes install"), ("99.0.0", "99.0.0 of the client")])
def test_the_client_refuses_another_version_of_the_extension(db, db_url, version, remedy):
    db.execute("UPDATE pg_extension SET extversion = %s WHERE extname = 'pgsnakes'", [version])
    with pytest.raises(UserError, match=f"has pgsnakes {version}") as refusal:
        connect(db_url)
    assert remedy in refusal.value.hint


def test_a_missing_system_package_is_named():
    with pytest.raises(UserError, match="lacks plpython3u") as refusal:
        require_installed_extensions(17, {"postgis", "postgis_raster"})
    assert refusal.value.hint.endswith("apt-get install postgresql-plpython3-17")


@pytest.fixture
def wheels(tmp_path, monkeypatch):
    """A folder of synthetic wheels, of the known versions and of newer ones, which is all that pip can find."""
    wheels = tmp_path / "wheels"
    wheels.mkdir()
    for name, known in LIBRARIES.items():
        for version, tag in product((known, "9"), ("cp310", "cp311", "cp312", "cp313")):
            about = f"{name}-{version}.dist-info"
            with zipfile.ZipFile(wheels / f"{name}-{version}-{tag}-none-any.whl", "w") as synthetic:
                synthetic.writestr(f"{name}/__init__.py", f"# {version} {tag}")
                synthetic.writestr(f"{about}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}")
                synthetic.writestr(f"{about}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true")
                synthetic.writestr(f"{about}/RECORD", "")
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(wheels))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return wheels


def test_a_server_with_another_python_gets_the_known_wheels_once(tmp_path, wheels):
    other = Interpreter("3.10", "cpython-310-synthetic", str(tmp_path / "absent"))

    install_libraries(tmp_path / "first", other, link=False)
    shutil.rmtree(wheels)
    install_libraries(tmp_path / "second", other, link=False)
    assert (tmp_path / "second" / "scipy" / "__init__.py").read_text() == f"# {LIBRARIES['scipy']} cp310"


def test_a_server_does_not_get_libraries_of_the_client_that_are_newer_than_tested(tmp_path, wheels, monkeypatch):
    same = Interpreter("3.11", sysconfig.get_config_var("SOABI"), str(tmp_path / "absent"))
    monkeypatch.setattr("importlib.metadata.version", lambda name: "9.0.0")
    install_libraries(tmp_path / "libraries", same, link=False)
    assert (tmp_path / "libraries" / "numpy" / "__init__.py").read_text() == f"# {LIBRARIES['numpy']} cp311"


def test_a_session_that_has_another_numpy_is_told_to_connect_again(db):
    db.execute("""DO LANGUAGE plpython3u $$
        import sys, types
        sys.modules["numpy"] = numpy = types.ModuleType("numpy")
        numpy.__path__, numpy.__version__ = ["/synthetic/numpy"], "1.24.2"
    $$""")
    with pytest.raises(psycopg.errors.ObjectNotInPrerequisiteState, match="another numpy") as refusal:
        db.execute("SELECT snakes._versions()")
    assert refusal.value.diag.message_detail == "It is version 1.24.2 from /synthetic."
    assert refusal.value.diag.message_hint.startswith("Connect again")


def test_a_pg_config_that_leads_to_no_server_is_named(monkeypatch):
    monkeypatch.setenv("PGSNAKES_PG_CONFIG", "/bin/true")
    with pytest.raises(UserError, match="PGSNAKES_PG_CONFIG is /bin/true"):
        find_programs()
