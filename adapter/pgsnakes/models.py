"""SQLAlchemy models for reading surveys and the history of runs. Only the extension writes these tables."""

from datetime import date, datetime
from typing import Any, ClassVar

from geoalchemy2 import Geometry, WKBElement
from sqlalchemy import BigInteger, DateTime, Double, ForeignKey, Integer, MetaData, Text
from sqlalchemy.dialects.postgresql import ARRAY, JSONB
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship

__all__ = ["Change", "Flag", "Run", "Survey"]


class _Base(DeclarativeBase):
    metadata = MetaData(schema="snakes")
    type_annotation_map: ClassVar = {
        str: Text,
        int: BigInteger,
        float: Double,
        datetime: DateTime(timezone=True),
        list[str]: ARRAY(Text),
        dict[str, Any]: JSONB,
        WKBElement: Geometry(spatial_index=False),
    }


class Survey(_Base):
    """One lidar campaign."""

    __tablename__ = "surveys"

    name: Mapped[str] = mapped_column(primary_key=True)
    srid: Mapped[int] = mapped_column(Integer)
    z_unit: Mapped[float]
    cell_size: Mapped[float]
    origin_x: Mapped[float]
    origin_y: Mapped[float]
    added_by: Mapped[str]
    added_at: Mapped[datetime]
    flown: Mapped[date | None]


class Run(_Base):
    """One call that changed a layer, or proposed to."""

    __tablename__ = "runs"

    run_id: Mapped[int] = mapped_column(primary_key=True)
    operation: Mapped[str]
    layer_id: Mapped[int] = mapped_column(Integer)
    layer_name: Mapped[str]
    geometry_column: Mapped[str]
    survey: Mapped[str | None]
    kind: Mapped[str | None]
    search_radius: Mapped[float | None]
    options: Mapped[dict[str, Any]]
    dry_run: Mapped[bool]
    state: Mapped[str]
    run_by: Mapped[str]
    started_at: Mapped[datetime]
    finished_at: Mapped[datetime | None]
    reverted_by: Mapped[str | None]
    reverted_at: Mapped[datetime | None]
    features: Mapped[int | None] = mapped_column(Integer)
    moved: Mapped[int | None] = mapped_column(Integer)
    flagged: Mapped[int | None] = mapped_column(Integer)
    skipped: Mapped[int | None] = mapped_column(Integer)
    srid: Mapped[int | None] = mapped_column(Integer)
    part_of: Mapped[int | None]

    changes: Mapped[list["Change"]] = relationship(viewonly=True, order_by="Change.change_id")
    flags: Mapped[list["Flag"]] = relationship(viewonly=True, order_by="Flag.flag_id")


class Change(_Base):
    """One feature of one run, before and after."""

    __tablename__ = "changes"

    change_id: Mapped[int] = mapped_column(primary_key=True)
    run_id: Mapped[int] = mapped_column(ForeignKey(Run.run_id))
    feature_key: Mapped[str]
    moved: Mapped[bool]
    old_geom: Mapped[WKBElement]
    new_geom: Mapped[WKBElement]
    status: Mapped[str | None]
    flags: Mapped[list[str] | None]
    confidence: Mapped[float | None]
    shift: Mapped[float | None]
    width: Mapped[float | None]
    old_status: Mapped[str | None]
    old_flags: Mapped[list[str] | None]
    old_confidence: Mapped[float | None]
    old_shift: Mapped[float | None]
    old_run_id: Mapped[int | None]
    old_columns: Mapped[dict[str, Any] | None]

    run: Mapped[Run] = relationship(viewonly=True)


class Flag(_Base):
    """One place to check."""

    __tablename__ = "flags"

    flag_id: Mapped[int] = mapped_column(primary_key=True)
    run_id: Mapped[int] = mapped_column(ForeignKey(Run.run_id))
    feature_key: Mapped[str]
    code: Mapped[str]
    value: Mapped[float | None]
    geom: Mapped[WKBElement]
    proposal: Mapped[WKBElement | None] = mapped_column(Geometry(spatial_index=False))
    first_flag_id: Mapped[int | None]
    gain: Mapped[float | None]

    run: Mapped[Run] = relationship(viewonly=True)
    change: Mapped[Change] = relationship(
        viewonly=True,
        primaryjoin="(foreign(Flag.run_id) == Change.run_id) & (foreign(Flag.feature_key) == Change.feature_key)",
    )
