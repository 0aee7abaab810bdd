"""Retries, the rate limit, and URLs."""

import base64
import contextlib
import getpass
import re
import signal
import subprocess
import time
import unicodedata
from dataclasses import replace

import pytest

from omd_stream.config.settings import NotifySettings
from omd_stream.daemon import destination
from omd_stream.daemon import notifier as outbox
from omd_stream.daemon.ledger import Ledger
from omd_stream.daemon.notifier import Notifier, checked_destinations, send_test
from tests.daemon import servers
from tests.daemon.servers import SECRET
from tests.support import free_port, program
from tests.wire.peers import ALARM, until


@pytest.fixture
def hook(monkeypatch):
    monkeypatch.setattr(outbox, "FIRST_RETRY", 0.01)
    with servers.webhook() as hook:
        yield hook


@contextlib.contextmanager
def telling(server, sensor="probe", **settings):
    """A notifier, with its `ledger`."""
    settings = NotifySettings([getattr(server, "url", server)], **settings)
    ledger = Ledger()
    ledger.name_sensors([sensor] * 64)
    with contextlib.closing(Notifier(ledger)) as notifier:
        notifier.configure(settings, checked_destinations(settings))
        notifier.ledger = ledger
        yield notifier


def tell(notifier, **changes):
    notifier.ledger.record(replace(ALARM, **changes), time.time())


def test_a_message_is_tried_again(hook):
    hook.statuses += [500, 503]
    with telling(hook) as notifier:
        tell(notifier)
        until(lambda: hook.texts and not notifier.problem)
    assert (len(hook.requests), len(hook.texts)) == (3, 1)


def test_retries_are_bounded_and_what_failed_goes_with_the_next_news(hook, caplog):
    hook.statuses += [500] * 3
    with telling(hook, retries=2) as notifier:
        tell(notifier)
        until(lambda: "giving up" in caplog.text)
        time.sleep(0.2)
        assert len(hook.requests) == 3
        tell(notifier, name="cold")
        until(lambda: hook.texts)
    assert "hot raised" in hook.texts[0] and "cold raised" in hook.texts[0]


def changes_in(text):
    counted = re.search(r"(\d+) changes", text)
    return int(counted[1]) if counted else 1


def last_told(texts):
    """Each channel's state for a reader of all messages. Where one ends within a storm is up to chance."""
    told = re.findall(r"hot (raised|cleared) on channel(?:\(s\))? (\d+(?:, \d+)*)", "\n".join(texts))
    return {int(channel): state for state, channels in told for channel in channels.split(", ")}


@pytest.mark.parametrize("stops", [False, True])
def test_a_storm_is_summed_up_and_loses_no_final_state(hook, stops):
    interval, began = 3600 if stops else 0.4, time.monotonic()
    with telling(hook, burst=2, interval=interval) as notifier:
        for round_ in range(50):
            for channel in range(64):
                tell(notifier, channel=channel, active=not round_ % 2)
            time.sleep(0.01)
        for channel in (3, 40):
            tell(notifier, channel=channel)
        if not stops:
            until(lambda: sum(map(changes_in, hook.texts)) >= 50 * 64 + 2)
    assert last_told(hook.texts) == {
        channel: "raised" if channel in (3, 40) else "cleared" for channel in range(64)
    }
    assert len(hook.texts) <= 2 + stops + (time.monotonic() - began) / interval
    assert sum(map(changes_in, hook.texts)) == 50 * 64 + 2


def test_a_message_sent_while_the_broker_is_down_arrives_when_it_is_back(monkeypatch):
    monkeypatch.setattr(outbox, "FIRST_RETRY", 1.5)
    with contextlib.ExitStack() as stack:
        with servers.broker() as before:
            notifier = stack.enter_context(telling(before))
            tell(notifier)
            until(lambda: before.texts)
        tell(notifier, active=False)
        until(lambda: notifier.problem)
        with servers.broker(before.port) as after:
            until(lambda: after.texts)
    assert "hot cleared" in after.texts[0]


def test_a_message_that_the_broker_refuses_does_not_pass_for_sent():
    with servers.mosquitto(port := free_port(), anonymous=False):
        ((_, cause),) = send_test(NotifySettings([f"mqtt://me:wrong@127.0.0.1:{port}/plant"]))
    assert cause


def test_a_final_state_outlasts_the_retries(hook, monkeypatch):
    monkeypatch.setattr(outbox, "LONGEST_RETRY", 0.05)
    hook.statuses += [500] * 4
    with telling(hook, retries=1) as notifier:
        tell(notifier)
        until(lambda: hook.texts)


def test_a_broker_with_tls_is_reached_after_a_first_try_that_failed(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "FIRST_RETRY", 0.1)
    key, certificate, port = tmp_path / "key", tmp_path / "certificate", free_port()
    request = [
        "req",
        "-x509",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
        "-nodes",
        "-subj",
        "/CN=plant",
    ]
    subprocess.run([program("openssl"), *request, "-keyout", key, "-out", certificate], check=True)
    with telling(f"mqtts://127.0.0.1:{port}/plant?verify=no") as notifier:
        tell(notifier)
        until(lambda: notifier.problem)
        with servers.mosquitto(
            port, True, f"user {getpass.getuser()}\ncertfile {certificate}\nkeyfile {key}"
        ):
            until(lambda: not notifier.problem)


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_delivers_the_text_or_fails(hook, status):
    hook.statuses.append(status)
    hook.statuses += [status] * (status >= 307)
    ((_, cause),) = send_test(NotifySettings([hook.url]))
    assert (len(hook.texts), "redirects" in cause) == ((1, False) if status >= 307 else (0, True))


def test_a_reply_that_trickles_shows_as_a_problem_and_blocks_nothing_for_good(hook, monkeypatch):
    monkeypatch.setattr(outbox, "SLOW_SECONDS", 0.05)
    monkeypatch.setattr(destination, "ANSWER_SECONDS", 0.3)
    hook.statuses.append("trickle")
    with telling(hook) as notifier:
        tell(notifier)
        assert "slow to answer" in until(lambda: notifier.problem)
        until(lambda: hook.texts and not notifier.problem)


def test_servers_that_stall_for_longer_than_apprise_would_wait_get_one_copy(hook):
    hook.open.clear()
    with servers.broker() as broker, telling(hook) as first, telling(broker) as second:
        broker.process.send_signal(signal.SIGSTOP)
        try:
            tell(first), tell(second)
            until(lambda: first.problem and second.problem)
        finally:
            broker.process.send_signal(signal.SIGCONT)
        hook.open.set()
        until(lambda: not first.problem and not second.problem and broker.texts)
    assert (len(hook.requests), len(broker.texts)) == (1, 1)


def test_a_name_is_no_markup_in_a_chat_and_stays_as_it_is_elsewhere(hook):
    name = "[click](http://127.0.0.1/x) @all <!here> *P_101_B*"
    for url in (f"mmost://{hook.address}/{SECRET}", hook.url):
        with telling(url, sensor=name) as notifier:
            tell(notifier)
    chat, plain = hook.texts
    assert not set("[]@<*") & set(chat) and "://" not in chat
    assert name in unicodedata.normalize("NFKC", chat) and "P_101_B" in chat and name in plain


def test_a_password_that_would_travel_in_clear_is_warned_of(caplog):
    checked_destinations(
        NotifySettings([f"{scheme}://me:{SECRET}@plant.test" for scheme in ("mailtos", "mailto")])
    )
    (record,) = caplog.records
    assert "URL 2 (mailto) sends its password in clear" in record.message


def test_a_name_cannot_forge_a_line(hook):
    with telling(hook, sensor="a\nBcc: b\x1b[2J") as notifier:
        tell(notifier)
    assert hook.texts[0].splitlines()[0].endswith(r"(a\nBcc: b\x1b[2J)")


def test_secrets_come_from_the_environment_whole(hook, monkeypatch):
    monkeypatch.setenv("PASSWORD", "p@ss/w:rd?#%41")
    monkeypatch.setenv("WHOLE", f"http://{hook.address}/hook?key={SECRET}")
    settings = NotifySettings([f"json://me:${{PASSWORD}}@{hook.address}/", "${WHOLE}"])
    assert [cause for _, cause in send_test(settings)] == ["", ""]
    with_password, plain = hook.requests
    assert base64.b64decode(with_password.headers["Authorization"].split()[1]) == b"me:p@ss/w:rd?#%41"
    assert plain.path == f"/hook?key={SECRET}"


@pytest.mark.parametrize(
    ("url", "words"),
    [
        (f"nothing://{SECRET}", "URL 1 is not one"),
        (SECRET, "URL 1 is not one"),
        (f"json://me:{SECRET}@", "URL 1 is not one"),
        (f"json://127.0.0.1/{SECRET}/${{OMD_UNSET}}", "variable OMD_UNSET"),
    ],
)
def test_a_bad_url_is_refused_without_being_shown(url, words, caplog, capfd):
    with pytest.raises(ValueError, match=words) as refusal:
        checked_destinations(NotifySettings([url]))
    assert SECRET not in str(refusal.value) + caplog.text + "".join(capfd.readouterr())
