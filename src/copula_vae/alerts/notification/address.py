"""Sending through Apprise, in such a way that no part of a URL is ever shown or logged."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from logging.handlers import BufferingHandler
from pathlib import Path

from copula_vae.alerts.notification.message import Message
from copula_vae.errors import InputError

VARIABLE = "COPULA_VAE_NOTIFY"
LARGEST_ATTACHMENT = 7_000_000  # bytes; encoded, it stays under the common limit of 10 MB a mail
MAIL_SCHEMES = re.compile(
    "mailtos?|acs|azure|o365|brevo|mailersend|mailgun|postmark|resend|sendgrid|sendpulse|ses"
    "|smtp2go|sparkpost"
)
# These log addresses, with their tokens, and Apprise's own masking goes by guesswork.
LOGGERS = ("apprise", "urllib3", "requests_oauthlib", "oauthlib")
# The log is searched for the cause of a failure, but only the words on the right are shown.
CAUSES = {
    r"error=40[13]\b|\(53[045],": "the server refused the password or token",
    r"error=404\b": "the server does not know that path",
    r"error=5\d\d\b": "the server reported an error of its own",
    r"error=\d+|was refused|\([45]\d\d, ": "the server refused the message",
    r"SSL|STARTTLS extension": "no secure connection could be made",
    r"no Email recipients": "the URL names no valid recipient",
    r"timed out": "the server did not answer in time",
    r"Connection error": "the server could not be reached",
}
_BETWEEN_URLS = re.compile(r"[\s,]+(?=[a-z0-9]+://)", re.IGNORECASE)
_WIDE_FORMS = {ord(mark): ord(mark) + 0xFEE0 for mark in "<>[]*_`~\\"}


class Address:
    """One Apprise URL. Its `label` is safe to show."""

    def __init__(self, url: str, number: int) -> None:
        import apprise

        asset = apprise.AppriseAsset(app_id="copula-vae", image_url_mask="", image_url_logo="")
        service = None
        with _private_log(), suppress(Exception):  # an exception may quote the URL
            service = apprise.Apprise.instantiate(url, asset=asset)
        if service is None:
            raise InputError(
                f"Notification URL {number} is not one that Apprise can use. (It is not shown, as "
                "it may hold a password.) Write it as mailtos://user:password@example.com or "
                "jsons://example.com/path, in quotes, with any / ? # % or space in a password "
                "percent-encoded."
            )
        self.url, self._service = url, service
        self.label = f"URL {number} ({service.service_name})"

    def send(self, message: Message, report: Path | None = None) -> str | None:
        """Returns why it failed, or None. An e-mail gets the `report` attached."""
        import apprise

        with _private_log() as records, suppress(Exception):
            text = apprise.NotifyFormat.TEXT
            # Apprise escapes the body for a service that reads markup, but not the subject.
            is_plain = self._is_mail or self._service.resolve_format(text) == text
            if apprise.Apprise(self._service).notify(
                title=message.subject if is_plain else message.subject.translate(_WIDE_FORMS),
                body=message.body,
                body_format=text,
                notify_type=message.tone,
                attach=self._attachment(report),
            ):
                return None
        log = "\n".join(record.getMessage() for record in records)
        found = (cause for pattern, cause in CAUSES.items() if re.search(pattern, log))
        return next(found, "the service did not accept it")

    @property
    def _is_mail(self) -> bool:
        return bool(MAIL_SCHEMES.fullmatch(self.url.partition(":")[0].lower()))

    def _attachment(self, report: Path | None) -> object:
        from apprise.attachment.memory import AttachMemory

        with suppress(OSError):  # the alert matters more than its attachment
            if report and self._is_mail and report.stat().st_size <= LARGEST_ATTACHMENT:
                return AttachMemory(report.read_bytes(), report.name, "text/html")
        return None


def addresses_of(urls: str | Iterable[str]) -> list[Address]:
    """One for each URL. A string may hold several, with spaces or commas between them."""
    texts = [urls] if isinstance(urls, str) else urls
    split = dict.fromkeys(url for text in texts for url in _BETWEEN_URLS.split(text.strip()))
    return [Address(url, number) for number, url in enumerate(split, 1)]


def given_addresses(urls: list[str] | None) -> list[Address]:
    """Those of the command line, or else those of the environment."""
    return addresses_of(urls or os.environ.get(VARIABLE, "").strip() or [])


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
