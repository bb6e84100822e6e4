"""Migrates, ships one order twice, and rolls another back. Moves a reminder, and rolls a second move back."""

import os
import time
from datetime import UTC, datetime

from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import create_engine, make_url, select
from sqlalchemy.orm import Session

from alembic_filter import include_name
from models import Base, Order
from outbox import messages, reschedule
from shipping import ship

engine = create_engine(make_url(os.environ["DATABASE_URL"]).set(drivername="postgresql+psycopg"))
Base.metadata.create_all(engine)


def proposed_changes(**options: object) -> object:
    with engine.connect() as connection:
        return compare_metadata(MigrationContext.configure(connection, opts=options), Base.metadata)


assert proposed_changes() == []
assert proposed_changes(include_schemas=True) != []
assert proposed_changes(include_schemas=True, include_name=include_name) == []

with Session(engine) as db:
    first, second = (Order(id=number, phone="+15550001111") for number in (1, 2))
    db.add_all([first, second])
    db.commit()
    ship(db, second)
    db.rollback()
    for _ in range(2):
        ship(db, first)
        db.commit()
    body: dict[str, object] = {"to": first.phone, "type": "text", "text": "See you soon"}
    for version, end in (1, db.commit), (2, db.commit), (3, db.rollback):
        reschedule(db, "main", body, f"visit-v{version}", "visit", datetime(2100, 1, version, tzinfo=UTC))
        end()
    while db.scalar(select(messages.c.status).where(messages.c.id == first.outbox_id)) != "sent":
        time.sleep(0.05)
