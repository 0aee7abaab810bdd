import os

from tests.daemon.servers import SECRET, webhook
from tests.support import assert_refused, cli, free_port


def test_a_test_message_goes_to_each_url_of_a_config(tmp_path):
    config = tmp_path / "pump.toml"
    config.write_text(f'[notify]\nurls = ["${{ALERT_URL}}", "json://127.0.0.1:{free_port()}/{SECRET}"]')
    with webhook() as hook:
        result = cli("notify", config, env=os.environ | {"ALERT_URL": hook.url})
    assert "test message" in hook.texts[0]
    sent, failed = result.stdout.splitlines()
    assert (sent, result.returncode) == ("notification URL 1 (json): sent", 1)
    assert "could not be reached" in failed
    assert SECRET not in result.stdout + result.stderr


def test_a_url_in_place_of_the_config_is_refused_without_being_shown():
    result = cli("notify", f"json://127.0.0.1/{SECRET}")
    assert_refused(result, "--notify")
    assert SECRET not in result.stderr
