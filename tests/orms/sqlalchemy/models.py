from uuid import UUID

from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column


class Base(DeclarativeBase):
    pass


class Order(Base):
    __tablename__ = "shop_order"

    id: Mapped[int] = mapped_column(primary_key=True)
    phone: Mapped[str]
    shipped: Mapped[bool] = mapped_column(default=False)
    outbox_id: Mapped[UUID | None]
