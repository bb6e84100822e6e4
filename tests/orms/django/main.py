"""Migrates, ships one order twice, and rolls another back."""

import os
import time

import django
from django.core.management import call_command
from django.db import transaction


def main() -> None:
    from shop.models import Order, OutboxMessage
    from shop.shipping import ship

    call_command("makemigrations", "shop")
    call_command("migrate")
    first, second = (Order.objects.create(id=number, phone="+15550001111") for number in (1, 2))
    with transaction.atomic():
        ship(second)
        transaction.set_rollback(True)
    ship(first)
    ship(first)
    while OutboxMessage.objects.get(id=str(first.outbox_id)).status != "sent":
        time.sleep(0.05)


os.environ["DJANGO_SETTINGS_MODULE"] = "settings"
django.setup()
main()
