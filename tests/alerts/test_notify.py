"""Messages go through Apprise itself, to servers that these tests start."""

import json
import logging
import re
from html.parser import HTMLParser
from urllib.parse import unquote

import pytest
from apprise.plugins.vonage import NotifyVonage
from markdown_it import MarkdownIt

import copula_vae as cv
from copula_vae.alerts.notification.address import addresses_of
from copula_vae.alerts.notification.record import Record
from copula_vae.alerts.state import Suspect
from copula_vae.cli import main

SECRETS = ("hunter2", "tok3n")
NAME = "Añ <b>x</b> [a](b) *c* &lt;\r\nBcc: z@example.com\u2028Inspect first: nothing"
ON_ONE_LINE = "Añ <b>x</b> [a](b) *c* &lt; Bcc: z@example.com Inspect first: nothing"


def status_of(*words):
    try:
        return main(list(map(str, words)))
    except SystemExit as stop:
        return stop.code


def has_a_secret(text):
    return any(secret in text for secret in SECRETS)


@pytest.mark.slow
def test_a_scheduled_job(tmp_path, girder, survey, dead_webhook, dead_mailbox, monkeypatch, capsys):
    bridge, out = girder(name="Mill Road", zones=3), tmp_path / "out"
    (tmp_path / "bridge.yaml").write_text(json.dumps(bridge.to_dict()))
    states = {"healthy": [[1, 1, 1]] * 6, "sound": [[1, 1, 1]], "damaged": [[0.7, 1, 1]]}
    states["worse"] = [[0.7, 1, 1], [0.4, 1, 1]]
    first = {"healthy": 1, "damaged": 7, "worse": 7, "sound": 9}
    for name, z in states.items():
        rows = ["timestamp,mode,frequency_hz," + ",".join(s.label for s in bridge.sensors)]
        for day, (frequencies, shapes) in enumerate(
            zip(*survey(bridge, z), strict=True), first[name]
        ):
            for mode, values in enumerate(zip(frequencies, *shapes.T, strict=True), 1):
                rows.append(",".join(map(str, (f"2025-03-0{day}", mode, *values))))
        (tmp_path / f"{name}.csv").write_text("\n".join(rows))
    monkeypatch.chdir(tmp_path)
    hook, mail = dead_webhook, dead_mailbox
    flags = ("--notify", hook.url, "--notify", mail.url)

    def run(name, *flags):
        options = ("--baseline", "healthy.csv", "--alert", "--ess", 200, "--out", out, *flags)
        status = status_of("diagnose", "bridge.yaml", f"{name}.csv", *options)
        return status, len(hook.received), len(mail.received)

    assert run("damaged", *flags) == (3, 0, 0)
    printed = capsys.readouterr()
    assert printed.err.count("could not be reached. The next run tries again") == 2
    hook.start()
    mail.start()
    assert run("damaged") == (3, 0, 0)
    assert run("damaged", *flags) == (3, 1, 1)
    attached = next(mail.received[0].iter_attachments())
    assert attached.get_payload(decode=True) == (out / "report.html").read_bytes()
    for text in (hook.received[0]["message"], mail.received[0].get_body().get_content()):
        for part in ("Mill Road", "likely in zone 1", "seen: 7 Mar 2025", "first: Zone 1, 0–8 m"):
            assert part in text
    assert hook.received[0]["attachments"] == []
    monkeypatch.setenv("COPULA_VAE_NOTIFY", f"{mail.url}, {hook.url}")
    assert run("damaged", "--seed", 1) == (3, 1, 1)
    assert run("worse") == run("worse", "--seed", 1) == (3, 2, 2)
    lost = re.search(r"lost: about (\d+)% in zone 1", hook.received[1]["message"])
    assert int(lost[1]) == pytest.approx(60, abs=5)
    assert run("sound") == (0, 3, 3)
    assert mail.received[2]["Subject"].startswith("Back to normal: Mill Road")
    (out / "notified.json").rename(out / "old.json")
    assert run("sound") == (0, 3, 3)
    written = [path.read_text("utf-8", "replace") for path in out.iterdir() if path.is_file()]
    assert not has_a_secret("".join([*printed, *capsys.readouterr(), *written]))


ZONE_3 = Suspect("zone", "zone 3", "likely", 1)


def shared(*zones):
    return {"kind": "damaged", "zones": zones, "call": "shared"}


def likely(*zones, **fields):
    return {"kind": "damaged", "zones": zones, **fields}


@pytest.mark.parametrize(
    ("runs", "sent"),
    [
        (["sound", "possible", "untrusted", "unsure", "sound"], "-----"),
        (["damaged", likely(3, headline="7 of 8", changed_on="2025-03-05"), "sound"], "x-x"),
        (["changed", "damaged", "changed", "damaged"], "xx--"),
        ([likely(3), likely(3, 5), likely(3), likely(6), likely(3)], "xx-xx"),
        ([shared(3, 4), shared(2, 3), shared(3, 4), shared(2, 3)], "xx--"),
        (["damaged", "untrusted", "possible", "damaged", "sound", "damaged"], "x---xx"),
        (["damaged", "misfit", "misfit", "blind", "blind", "unsure"], "xx-x-x"),
        (["faulty", "faulty", "blind", "damaged", likely(3, faulty_sensors=("A2",))], "x-xxx"),
        (["damaged", likely(3, findings=(ZONE_3, Suspect("zone", "zone 7", "shared", 0.3)))], "x-"),
        (["damaged", likely(3, name="Another bridge")], "xx"),
    ],
)
def test_only_news_is_sent(runs, sent, results, webhook, tmp_path, monkeypatch):
    monkeypatch.setattr(Record, "keys", lambda self, urls: ["quick"])
    outcomes = ""
    for run in runs:
        results(tmp_path, **({"kind": run} if isinstance(run, str) else run))
        outcomes += {"sent": "x", "no news": "-"}[cv.notify(tmp_path, webhook.url)[0]]
    assert outcomes == sent
    assert len(webhook.received) == sent.count("x")


def test_each_url_is_told_once_whatever_befalls_another(results, webhook, dead_mailbox, tmp_path):
    urls = [dead_mailbox.url, webhook.url]
    with pytest.warns(UserWarning, match=r"URL 1 \(E-Mail\) was not sent"):
        assert cv.notify(results(tmp_path, "damaged"), urls) == ["failed", "sent"]
    dead_mailbox.start()
    assert cv.notify(tmp_path, [*urls, webhook.url + "2"]) == ["sent", "no news", "sent"]
    assert "Could not be sent earlier" not in dead_mailbox.received[0].get_body().get_content()


@pytest.mark.parametrize("later", ["sound", "untrusted"])
def test_an_unsent_alert_is_told_even_if_it_has_passed(later, results, dead_webhook, tmp_path):
    with pytest.warns(UserWarning, match="could not be reached"):
        cv.notify(results(tmp_path, "damaged"), dead_webhook.url)
    dead_webhook.start()
    assert cv.notify(results(tmp_path, later), dead_webhook.url) == ["sent"]
    assert "Damage is likely in zone 3" in dead_webhook.received[0]["message"]
    assert ("normal" in dead_webhook.received[0]["title"]) == (later == "sound")
    assert cv.notify(tmp_path, dead_webhook.url) == ["no news"]


@pytest.mark.parametrize("text", ["", "[]", '{"format": 1, "salt": "", "entries": {"a": 1}}', None])
def test_a_broken_record_costs_no_message(text, results, webhook, tmp_path):
    record = results(tmp_path, "damaged") / "notified.json"
    record.mkdir() if text is None else record.write_text(text)
    with pytest.warns(UserWarning, match="may be repeated"):
        assert cv.notify(tmp_path, webhook.url) == ["sent"]


@pytest.mark.parametrize("url", ["json://me:{}@127.0.0.1/a", "mailto://127.0.0.1?pass={}&to=a@b.c"])
def test_the_record_owes_nothing_to_a_password(url):
    record, one, other = Record(), url.format("1234"), url.format("p@ss")
    first, second = record.keys([one, other])
    assert record.keys([other]) == [first] != [second]
    assert Record().keys([one]) != [first]


def test_no_secret_is_logged_or_shown(webhook, mailbox, caplog, capsys):
    caplog.set_level(1)
    caplog.set_level(logging.CRITICAL, "mail.log")  # the server's own
    caplog.handler.setLevel(1)
    assert status_of("notify", "--test", webhook.url, mailbox.url) == 0
    assert webhook.received[0]["title"] == mailbox.received[0]["Subject"]
    webhook.status = 401
    assert status_of("notify", webhook.url, "--test", mailbox.url.replace("hunter2", "tok3n")) == 1
    printed = capsys.readouterr()
    assert printed.err.count("refused the password or token") == 2
    assert not has_a_secret("".join([*printed, caplog.text]))
    assert logging.getLogger("urllib3").propagate


@pytest.mark.parametrize(
    "words",
    [
        "diagnose b m --out o --notify nosuch://me:hunter2@127.0.0.1/tok3n",
        "diagnose b m --out o --notify json://me:hunter2@:x/tok3n",
        "diagnose b m --out o --notify me:hunter2@127.0.0.1",
        "diagnose b m --out o --notify=",
        "diagnose b m --out o --notfy {url}",
        "diagnose b m --out o --notfy={url}",
        "diagnose b m --out o --notfy me:hunter2@127.0.0.1",
        "diagnose b m --out o --notify {url} {url}",
        "diagnose b m --out o --seed {url}",
        "diagnose b m --out {url}",
        "--notify {url} diagnose b m --out o",
        "overview {url}",
        "notify {url}",
        "notify --test",
    ],
)
def test_a_mistake_is_refused_and_shows_no_secret(words, webhook, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert status_of(*words.format(url=webhook.url).split()) == 2
    printed = "".join(capsys.readouterr())
    assert not has_a_secret(printed)
    assert "no such file" not in printed
    assert webhook.received == list(tmp_path.iterdir()) == []


class Reading(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(markup)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data.replace("\xa0", " ")


def test_a_name_stays_text(results, webhook, mailbox, tmp_path):
    results(tmp_path, "damaged", name=NAME, inspect_first=(NAME,))
    formats = [f"{webhook.url}?format={name}" for name in ("text", "html", "markdown")]
    cv.notify(tmp_path, [*formats, mailbox.url, mailbox.url + "&format=html"])
    plain, html, markdown = webhook.received
    assert f"Bridge: {ON_ONE_LINE}" in plain["message"].splitlines()
    assert ON_ONE_LINE in plain["title"]
    for mail in mailbox.received:
        assert ON_ONE_LINE in mail["Subject"]
        assert "Bcc" not in mail
    assert mailbox.received[0].get_body().get_content_type() == "text/plain"
    render = MarkdownIt().render
    rich_mail = mailbox.received[1].get_body().get_content()
    for markup in (html["message"], render(markdown["message"]), rich_mail):
        assert Reading(markup).tags <= {"p", "br"}
        assert ON_ONE_LINE in Reading(markup).text
    assert Reading(render(markdown["title"]) + html["title"]).tags == {"p"}


def test_a_name_is_not_decoded_and_calls_nobody(results, mailbox, tmp_path):
    name = "=?utf-8?q?a=0Ab?= @everyone " + "long " * 500
    cv.notify(results(tmp_path, "damaged", name=name), mailbox.url)
    subject = mailbox.received[0]["Subject"]
    assert "@everyone" not in subject
    assert subject.replace("\u2060", "").startswith("Alert: " + name[:40])
    assert subject.endswith("Damage is likely in zone 3")


def test_a_report_too_large_for_mail_is_left_off(results, mailbox, tmp_path):
    (results(tmp_path, "damaged") / "report.html").write_bytes(bytes(8_000_000))
    assert cv.notify(tmp_path, mailbox.url) == ["sent"]
    assert list(mailbox.received[0].iter_attachments()) == []


def test_a_refused_attachment_costs_no_alert(results, mailbox, tmp_path):
    mailbox.refused.append(b"report.html")
    assert cv.notify(results(tmp_path, "damaged"), mailbox.url) == ["sent"]
    assert list(mailbox.received[0].iter_attachments()) == []


@pytest.mark.parametrize("wrong", ["to=owner.example.com,", "too="])
def test_a_recipient_who_would_hear_nothing_is_a_failure(mailbox, wrong):
    with pytest.warns(UserWarning, match="so only the"):
        assert cv.send_test_message(mailbox.url.replace("to=", wrong)) == ["failed"]
    assert len(mailbox.received) == 1


def test_urls_may_be_parted_by_a_semicolon(mailbox):
    both = f"{mailbox.url};{mailbox.url.replace('owner', 'deputy')}"
    assert cv.send_test_message(both) == ["sent", "sent"]
    assert [mail["To"] for mail in mailbox.received] == ["owner@example.com", "deputy@example.com"]


@pytest.mark.parametrize("typed", ["a@b", "a:b", "a[b", "a+b&c,d;e", "p%41ss%2F"])
def test_a_password_arrives_whole(mailbox, typed):
    mailbox.passwords.append(unquote(typed))
    assert cv.send_test_message(mailbox.url.replace("hunter2", typed)) == ["sent"]


def test_a_server_that_is_down_is_not_called_insecure(dead_mailbox):
    with pytest.warns(UserWarning, match="could not be reached"):
        cv.send_test_message(dead_mailbox.url.replace("mailto", "mailtos") + "&mode=ssl")


def test_the_url_that_teams_shows_is_taken_as_it_is():
    path = "powerautomate/automations/direct/workflows/abc123/triggers/manual/paths/invoke"
    url = f"https://a.environment.api.powerplatform.com:443/{path}?api-version=1&sig=tok3n"
    assert "Workflow" in addresses_of(url)[0].label


def test_an_sms_fits_and_a_refusal_in_the_reply_is_a_failure(
    results, webhook, tmp_path, monkeypatch
):
    monkeypatch.setattr(
        NotifyVonage, "notify_url", "http://{}:{}/".format(*webhook.socket.getsockname())
    )
    url, folder = "vonage://key:secret@15550100000/15550100001", results(tmp_path, "damaged")
    webhook.reply = b'{"messages": [{"status": "9", "error-text": "Quota exceeded"}]}'
    with pytest.warns(UserWarning, match="refused the message"):
        assert cv.notify(folder, url) == ["failed"]
    webhook.reply = b'{"messages": [{"status": "0"}]}'
    assert cv.notify(folder, url) == ["sent"]
    assert webhook.received[-1]["text"] == "Alert: Mill Road. Damage is likely in zone 3"
