"""Versions of the rule tables."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def _key(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text, primary_key=True) for name in names]


def upgrade() -> None:
    op.create_table(
        "rule_files", *_key("plant", "digest"), sa.Column("content", sa.LargeBinary, nullable=False)
    )
    op.create_table("rule_versions", *_key("plant", "version"), sa.Column("files", sa.JSON, nullable=False))
    op.create_table(
        "rule_changes",
        *_key("plant", "id"),
        sa.Column("number", sa.Integer, nullable=False),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        *(
            sa.Column(name, sa.Text, nullable=False)
            for name in ("node", "version", "previous", "author", "comment", "source")
        ),
    )
