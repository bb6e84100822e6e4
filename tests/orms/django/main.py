"""Migrates, ships one order twice, and rolls another back. Moves a reminder, and rolls a second move back."""

import os
import time
from datetime import UTC, datetime

import django
from django.core.management import call_command
from django.db import transaction


def main() -> None:
    from shop.models import Order, OutboxMessage
    from shop.outbox import reschedule
    from shop.shipping import ship

    call_command("makemigrations", "shop")
    call_command("migrate")
    first, second = (Order.objects.create(id=number, phone="+15550001111") for number in (1, 2))
    with transaction.atomic():
        ship(second)
        transaction.set_rollback(True)
    ship(first)
    ship(first)
    body: dict[str, object] = {"to": first.phone, "type": "text", "text": "See you soon"}
    for version in 1, 2, 3:
        with transaction.atomic():
            reschedule("main", body, f"visit-v{version}", "visit", datetime(2100, 1, version, tzinfo=UTC))
            transaction.set_rollback(version == 3)
    while OutboxMessage.objects.get(id=str(first.outbox_id)).status != "sent":
        time.sleep(0.05)


os.environ["DJANGO_SETTINGS_MODULE"] = "settings"
django.setup()
main()
