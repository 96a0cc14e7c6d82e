"""Sending through Apprise, in such a way that no part of a URL is ever shown or logged."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any
from unittest.mock import patch
from urllib.parse import parse_qsl, quote

from copula_vae.alerts.notification.message import Message, shorten
from copula_vae.errors import InputError

VARIABLE = "COPULA_VAE_NOTIFY"
LARGEST_ATTACHMENT = 7_000_000  # bytes; encoded, it stays under the common limit of 10 MB a mail
MAIL_SCHEMES = re.compile(
    "mailtos?|acs|azure|o365|brevo|mailersend|mailgun|postmark|resend|sendgrid|sendpulse|ses"
    "|smtp2go|sparkpost"
)
# These log addresses, with their tokens, and Apprise's own masking goes by guesswork.
LOGGERS = ("apprise", "urllib3", "requests_oauthlib", "oauthlib")
REFUSED = "the server refused the message"
# The log is searched for the cause of a failure, but only the words on the right are shown.
CAUSES = {
    r"error=40[13]\b|\(53[045],": "the server refused the password or token",
    r"error=404\b": "the server does not know that path",
    r"error=5\d\d\b": "the server reported an error of its own",
    r"error=\d+|was refused|\([45]\d\d, ": REFUSED,
    r"\[SSL|SSLError|STARTTLS extension": "no secure connection could be made",
    r"no Email recipients": "the URL names no valid recipient",
    r"timed out": "the server did not answer in time",
    r"Connection error": "the server could not be reached",
}
_BETWEEN_URLS = re.compile(r"[\s,;]+(?=[a-z0-9]+://)", re.IGNORECASE)
_LOGIN = re.compile(r"^((?:mailto|json|xml|form)s?://[^:/?]*:)([^/?]*)(?=@)", re.IGNORECASE)
_MAIL_KEYS = {"name", "user", "pass", "password", "port"}  # beside those that Apprise declares
_WIDE_FORMS = {ord(mark): ord(mark) + 0xFEE0 for mark in "<>[]*_`~\\"}


class Address:
    """One Apprise URL. Its `label` is safe to show."""

    def __init__(self, url: str, number: int) -> None:
        import apprise

        asset = apprise.AppriseAsset(app_id="copula-vae", image_url_mask="", image_url_logo="")
        service = None
        # Apprise would cut a password at a colon, and refuse an @ or a bracket in it.
        encoded = _LOGIN.sub(lambda login: login[1] + quote(login[2], safe="%"), url)
        with _private_log() as records, suppress(Exception):  # an exception may quote the URL
            service = apprise.Apprise.instantiate(encoded, asset=asset)
        if service is None:
            raise InputError(
                f"Notification URL {number} is not one that Apprise can use. (It is not shown, as "
                "it may hold a password.) Write it as mailtos://user:password@example.com or "
                "jsons://example.com/path, in quotes, with any / ? # % or space in a password "
                "percent-encoded."
            )
        self.url, self._service = url, service
        self.label = f"URL {number} ({service.service_name})"
        self._flaw = self._unreached(records)

    def send(self, message: Message, report: Path | None = None) -> str | None:
        """Returns why it did not reach everyone, or None. An e-mail gets the `report` attached."""
        attachment = self._attachment(report)
        cause = self._send(message, attachment)
        if cause == REFUSED and attachment:  # the alert matters more than its attachment
            cause = self._send(message, None)
        return cause or self._flaw

    def _send(self, message: Message, attachment: object) -> str | None:
        import apprise

        service, text = self._service, apprise.NotifyFormat.TEXT
        with _private_log() as records, _replies() as replies, suppress(Exception):
            # Apprise escapes the body for a service that reads markup, but not the subject.
            is_plain = self._is_mail or service.resolve_format(text) == text
            title = message.subject if is_plain else message.subject.translate(_WIDE_FORMS)
            body = message.body
            if len(body) + len(title) * (not service.title_maxlen) > service.body_maxlen:
                title, body = "", shorten(message.subject, service.body_maxlen)  # as for an SMS
            options: dict = {"body_format": text, "notify_type": message.tone, "attach": attachment}
            if apprise.Apprise(service).notify(body, title, **options):
                # Vonage reports a refusal, such as for lack of credit, under HTTP's "OK".
                is_refused = service.service_name == "Vonage" and any(map(_is_refusal, replies))
                return REFUSED if is_refused else None
        log = "\n".join(record.getMessage() for record in records)
        found = (cause for pattern, cause in CAUSES.items() if re.search(pattern, log))
        return next(found, "the service did not accept it")

    def _unreached(self, records: list[logging.LogRecord]) -> str | None:
        """Why some of the URL's recipients would hear nothing."""
        query = {key.lower(): value for key, value in parse_qsl(self.url.partition("?")[2])}
        is_smtp = self.url.lower().startswith("mailto")
        listed = ",".join(query.get(key, "") for key in ("to", "cc", "bcc")) * is_smtp
        is_dropped = any(record.getMessage().startswith("Dropped invalid") for record in records)
        if is_dropped or any("@" not in each for each in re.findall(r"[^,;\s][^,;]*", listed)):
            return "a recipient in the URL is not valid, so only the others were sent it"
        unknown = {key for key in query if key[0] not in "+-:"} - _MAIL_KEYS
        if is_smtp and "to" not in query and unknown - set(self._service.template_args):
            return "the URL has an unknown key and no `to`, so only the sender was sent it"
        return None

    @property
    def _is_mail(self) -> bool:
        return bool(MAIL_SCHEMES.fullmatch(self.url.partition(":")[0].lower()))

    def _attachment(self, report: Path | None) -> object:
        from apprise.attachment.memory import AttachMemory

        with suppress(OSError):
            if report and self._is_mail and report.stat().st_size <= LARGEST_ATTACHMENT:
                return AttachMemory(report.read_bytes(), report.name, "text/html")
        return None


def addresses_of(urls: str | Iterable[str]) -> list[Address]:
    """One for each URL. A string may hold several, parted by spaces, commas or semicolons."""
    texts = [urls] if isinstance(urls, str) else urls
    split = dict.fromkeys(url for text in texts for url in _BETWEEN_URLS.split(text.strip()))
    return [Address(url, number) for number, url in enumerate(split, 1)]


def given_addresses(urls: list[str] | None) -> list[Address]:
    """Those of the command line, or else those of the environment."""
    return addresses_of(urls or os.environ.get(VARIABLE, "").strip() or [])


def _is_refusal(reply: Any) -> bool:
    return any(each["status"] != "0" for each in reply.json()["messages"])


@contextmanager
def _replies() -> Iterator[list[Any]]:
    """Collects HTTP replies, of which Apprise reads only the status."""
    import requests

    replies, send = [], requests.Session.send

    def keep(*arguments: Any, **options: Any) -> Any:
        replies.append(send(*arguments, **options))
        return replies[-1]

    with patch.object(requests.Session, "send", keep):
        yield replies


@contextmanager
def _private_log() -> Iterator[list[logging.LogRecord]]:
    """Collects the libraries' log records, and keeps them from every other handler."""
    collector = BufferingHandler(capacity=10_000)
    loggers = [logging.getLogger(name) for name in LOGGERS]
    before = [(logger.handlers, logger.propagate, logger.level) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [collector], False
        logger.setLevel(logging.DEBUG)
    try:
        yield collector.buffer
    finally:
        for logger, (handlers, propagate, level) in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = handlers, propagate
            logger.setLevel(level)
