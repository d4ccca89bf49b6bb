"""Users, tokens and sessions."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "users",
        sa.Column("plant", sa.Text, primary_key=True),
        sa.Column("key", sa.Text, primary_key=True),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("name", "role", "password_hash")),
        sa.Column("created", _TIME, nullable=False),
    )
    op.create_table(
        "credentials",
        sa.Column("plant", sa.Text, primary_key=True),
        sa.Column("digest", sa.Text, primary_key=True),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("id", "kind", "name", "role", "created_by")),
        sa.Column("created", _TIME, nullable=False),
        sa.Column("expires", _TIME),
        sa.Column("not_after", _TIME),
        sa.Column("user_name", sa.Text),
        sa.Column("token_id", sa.Text),
    )
