"""Migrates, ships one order twice, and rolls another back."""

import os
import time

from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import create_engine, make_url, select
from sqlalchemy.orm import Session

from alembic_filter import include_name
from models import Base, Order
from outbox import messages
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
    while db.scalar(select(messages.c.status).where(messages.c.id == first.outbox_id)) != "sent":
        time.sleep(0.05)
