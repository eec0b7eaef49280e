import msgspec
import pytest
from click.testing import CliRunner

from daemon.cli import check
from daemon.config import VARIABLES, TlsSettings, read_config
from daemon.mqtt.credentials import Credentials
from daemon.schemas import schema_files
from optimiser.activation.network import Network
from optimiser.errors import InputError
from tests.daemon import schemas
from tests.support import CONFIG, ROOT, aofd

LEAST = '[[network.areas]]\nid = "AT"\n'


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "site.toml").write_text(text + LEAST)
        return tmp_path / "site.toml"

    return write


def faults(path, **environment):
    with pytest.raises(InputError) as raised:
        Credentials(read_config(path, environment).mqtt)
    return [str(fault).removeprefix(f"{path}: ") for fault in raised.value.faults]


def test_only_the_areas_are_required(written):
    config = read_config(written(""), {})
    assert (config.mqtt.host, config.mqtt.port, config.mqtt.prefix) == ("127.0.0.1", 1883, "aof/v1")
    assert (config.http.host, config.http.port, config.recording) == ("127.0.0.1", 9464, None)
    cycle = config.cycle
    assert (cycle.period_s, cycle.demand_stale_after_s, cycle.limit_stale_after_s, cycle.price_limit) == (
        4,
        12,
        900,
        15e3,
    )


def test_relative_paths_start_at_the_configuration_file(written, tmp_path):
    config = read_config(written('[recording]\n[mqtt.tls]\nca_file = "ca.pem"\ncert_file = "/certs/a.pem"\n'), {})
    assert config.recording.directory == str(tmp_path / "var/log")
    assert config.state.directory == str(tmp_path / "var/state/site")
    assert config.mqtt.tls == TlsSettings(str(tmp_path / "ca.pem"), "/certs/a.pem")


def test_the_environment_overrides_the_file(written):
    path = written('[mqtt]\nhost = "a"\ntls = {ca_file = "/ca.pem"}\n')
    environment = {
        "AOFD_MQTT_HOST": "b",
        "AOFD_MQTT_PORT": "8883",
        "AOFD_MQTT_TLS": "true",
        "AOFD_CYCLE_PERIOD_S": "0.5",
    }
    config = read_config(path, environment)
    assert (config.mqtt.host, config.mqtt.port, config.cycle.period_s) == ("b", 8883, 0.5)
    assert config.mqtt.tls == TlsSettings("/ca.pem")
    assert read_config(written(""), {"AOFD_MQTT_TLS": "true"}).mqtt.tls is True


def test_a_fault_in_the_environment_names_the_variable(written):
    port, unknown = faults(written(""), AOFD_MQTT_PORT="many", AOFD_MQTT_TSL="true")
    assert port.startswith("AOFD_MQTT_PORT: ")
    assert unknown == "AOFD_MQTT_TSL: unknown environment variable; did you mean 'AOFD_MQTT_TLS'?"


@pytest.mark.parametrize("number", ["nan", "-inf", '"x"'])
def test_a_bad_number_hides_no_other_fault(written, number):
    border = f'[[network.borders]]\nid = "L"\nfrom = "AT"\nto = "Z"\nweight = {number}\n'
    found = faults(written(f"[mqtt]\nprot = 1\n[cycle]\nperiod_s = {number}\n{border}"))
    assert sorted(fault.split(":")[0] for fault in found) == [
        "cycle.period_s",
        "mqtt.prot",
        "network.borders[0].to",
        "network.borders[0].weight",
    ]


def test_check_lists_every_fault_with_its_place_and_exits_2(written):
    path = written(
        '[cycle]\nperiod = 4\n[mqtt]\nprefix = "a/#"\n[[network.borders]]\nid = "a/b"\nfrom = "AT"\nto = "At"\n'
    )
    for command in ("check", "run"):
        result = aofd(command, path)
        places = [line.removeprefix(f"error: {path}: ").split(":")[0] for line in result.stderr.splitlines()]
        assert places == ["cycle.period", "mqtt.prefix", "network.borders[0].id", "network.borders[0].to"]
        assert "did you mean 'period_s'?" in result.stderr
        assert (result.returncode, result.stdout) == (2, "")


def test_check_passes_the_example():
    result = aofd("check", CONFIG / "europe.toml")
    assert (result.returncode, result.stderr) == (0, "")
    assert "every 4 s" in result.stdout


def test_check_names_the_areas_whose_demand_has_no_bound(tmp_path):
    (path := tmp_path / "site.toml").write_text(
        '[network]\nareas = [{id = "A"}, {id = "B", max_demand_mw = 900}, {id = "C"}]'
    )
    result = CliRunner().invoke(check.command, [str(path)])
    assert result.exit_code == 0
    assert "warning: network.areas: no max_demand_mw for A, C, so" in result.stderr


@pytest.mark.parametrize("path", sorted(CONFIG.glob("*.toml")), ids=lambda path: path.name)
def test_the_shipped_networks_bound_every_demand(path):
    assert all(area.max_demand_mw for area in read_config(path, {}).network.areas)


def test_a_password_in_the_file_is_refused_without_being_shown(written):
    (fault,) = faults(written('[mqtt]\nusername = "u"\npassword = "hunter2"\n'))
    assert "password_file" in fault
    assert "hunter2" not in fault


def test_every_secret_or_certificate_that_cannot_be_used_is_named(written):
    found = faults(
        written('[mqtt]\nusername = "u"\npassword_file = "no"\ntls = {ca_file = "site.toml", cert_file = "no"}\n')
    )
    assert [fault.split(":")[0] for fault in found] == ["mqtt.password_file", "mqtt.tls.ca_file", "mqtt.tls.cert_file"]


def test_a_windows_path_whose_backslashes_became_escapes_is_refused(written):
    (fault,) = faults(written('[state]\ndirectory = "C:\\temp"\n'))
    assert fault.startswith("state.directory: ")
    assert "single quotes" in fault


def test_a_later_format_is_refused(written):
    assert read_config(written("format = 1\n"), {}).format == 1
    assert faults(written("format = 2\n"))[0].startswith("format: ")


def test_the_manual_names_every_key():
    manual = (ROOT / "docs/reference/configuration.md").read_text()
    keys = {key.rpartition(".")[2] for key in VARIABLES.values()}
    for table in msgspec.json.schema(Network)["$defs"].values():
        keys |= table["properties"].keys()
    assert {"ramp_mw_per_s", "keep_days"} <= keys
    assert [key for key in keys if f"`{key}`" not in manual] == []


def test_the_published_schemas_are_current():
    """If not, run `python -m daemon.schemas docs/schemas`."""
    assert {path.name: path.read_bytes() for path in schemas.FOLDER.iterdir()} == schema_files()
    assert not schemas.validator("in-demand").is_valid({"mw": 1, "setpoint": 1})
